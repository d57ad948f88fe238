import { addon, PACKAGE_ROOT } from '../core/addon.js';
import { mismatchError, OWN_BUILD } from './build.js';
import { BIRTH, type Birth, type ChildSpec, LINK_FD, type Role } from './spec.js';

const native = addon<{ dieWithParent(): void; setCloseOnExec(fd: number): void }>();

/** Undefined unless this package started this process. */
export const birth = (globalThis as { [BIRTH]?: Birth })[BIRTH];

/** Must be repeated after a change of user. */
export function dieWithParent(spec: ChildSpec): void {
  native.dieWithParent();
  if (process.ppid !== spec.parentPid) process.exit(1);
}

if (birth) {
  const { build, fds, inheritance } = birth.spec;
  // The parent has checked the copy that it expected the program to load, which need not be this one.
  if (build !== OWN_BUILD) birth.fail(mismatchError(build, OWN_BUILD, PACKAGE_ROOT));
  dieWithParent(birth.spec);
  for (const fd of [LINK_FD, ...fds, ...Object.values(inheritance).flatMap((part) => part.fds)]) {
    native.setCloseOnExec(fd);
  }
}

/** What this process is. It is known from the first line of the entry file. A plain script is a `'master'`. */
export function role(): Role {
  return birth?.spec.role ?? 'master';
}
