/**
 * Finds bytes in packets, with vector instructions.
 *
 * @module
 */
