/**
 * Times as people type and paste them, and as they are shown in a zone. Pure.
 *
 * @module
 */
