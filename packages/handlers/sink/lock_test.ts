import assert from "node:assert/strict";
import { open } from "capseek";
import { le, parts } from "testing/bytes.ts";
import { must, needs, packetsIn, refused, scratch } from "testing/support.ts";

const { bytes } = parts(le, "pcapng", 3);

/** Makes a local file system lock as the one in $MOUNT does, by flock(2)'s account of each. */
const SHIM = `
#define _GNU_SOURCE
#include <dlfcn.h>
#include <errno.h>
#include <fcntl.h>
#include <stdlib.h>
#include <string.h>
#include <sys/file.h>
#include <sys/stat.h>
#include <unistd.h>
#define REAL(name) ((__typeof__(&name)) dlsym(RTLD_NEXT, #name))
static int holder = -1;
static int mount_is(const char *kind) { return !strcmp(getenv("MOUNT"), kind); }
int flock(int fd, int how) {
  if (mount_is("lockless")) return errno = ENOLCK, -1;
  if (mount_is("nfs") && how & LOCK_EX && (fcntl(fd, F_GETFL) & O_ACCMODE) == O_RDONLY) return errno = EBADF, -1;
  int result = REAL(flock)(fd, how);
  if (result == 0 && mount_is("smb")) holder = how & LOCK_EX ? fd : -1;
  return result;
}
static int barred(int fd) {
  struct stat a, b;
  if (holder < 0 || fd == holder || fstat(fd, &a) || fstat(holder, &b)) return 0;
  return a.st_dev == b.st_dev && a.st_ino == b.st_ino && (errno = EACCES);
}
int close(int fd) { if (fd == holder) holder = -1; return REAL(close)(fd); }
ssize_t read(int fd, void *to, size_t n) { return barred(fd) ? -1 : REAL(read)(fd, to, n); }
ssize_t write(int fd, const void *from, size_t n) { return barred(fd) ? -1 : REAL(write)(fd, from, n); }
ssize_t pread64(int fd, void *to, size_t n, off64_t at) { return barred(fd) ? -1 : REAL(pread64)(fd, to, n, at); }
ssize_t pwrite64(int fd, const void *from, size_t n, off64_t at) {
  return barred(fd) ? -1 : REAL(pwrite64)(fd, from, n, at);
}
`;

async function mounted(dir, kind) {
  await must("cc", ["-shared", "-fPIC", "-o", dir.path("shim.so"), dir.file("shim.c", Buffer.from(SHIM)), "-ldl"]);
  return { env: { LD_PRELOAD: dir.path("shim.so"), MOUNT: kind } };
}

const canShim = needs(Deno.build.os === "linux", "cc");

for (const kind of ["nfs", "smb"]) {
  Deno.test(`appending and replacing work, and respect the lock, on ${kind}`, canShim, async () => {
    using dir = scratch();
    const options = await mounted(dir, kind);
    const [path, source] = [dir.file("a.pcapng", bytes), dir.file("b.pcapng", bytes)];
    await must("capseek", ["append", path, source], options);
    await must("capseek", ["annotate", path, "-o", path, "--force", "--packet", "1", "--comment", "a"], options);
    assert.equal((await packetsIn(path)).length, 6);
    await using _ = await open(path, "a");
    assert.match((await refused(["slice", source, "-o", path, "--force"], options)).err, /locked by another writer/);
    assert.match((await refused(["append", path, source], options)).err, /locked by another writer/);
  });
}

Deno.test("where locking fails, a file is created but not replaced", canShim, async () => {
  using dir = scratch();
  const options = await mounted(dir, "lockless");
  const args = ["slice", dir.file("b.pcapng", bytes), "-o", dir.path("a.pcapng"), "--force"];
  await must("capseek", args, options);
  assert.match((await refused(args, options)).err, /Cannot lock.*--ignore-writers/);
  await using _ = await open(dir.path("a.pcapng"), "a");
  assert.match((await refused(args, options)).err, /locked by another writer/);
});
