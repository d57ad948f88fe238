import { addon } from '../core/addon.js';
import { show, SwooleError } from '../core/errors.js';

const native = addon<{
  lookUpUser(user: string | number): { uid: number; gid: number } | undefined;
  lookUpGroup(name: string): number | undefined;
}>();

/** Whom a child runs as. */
export interface Account {
  user?: string | number;
  group?: string | number;
}

function unknown(setting: keyof Account, value: unknown, advice = ''): never {
  throw new SwooleError('ERR_INVALID_SETTING', `This system has no ${setting} ${show(value)}.${advice}`);
}

/** Each is -1 where it is to stay as it is. A user without a group has its own, and does not keep root's. */
export function idsOf({ user, group }: Account): { uid: number; gid: number } {
  const entry = user === undefined ? { uid: -1, gid: -1 } : native.lookUpUser(user);
  const uid = typeof user === 'number' ? user : (entry?.uid ?? unknown('user', user));
  if (group === undefined) return { uid, gid: entry?.gid ?? unknown('user', user, ' Set group as well.') };
  return {
    uid,
    gid: typeof group === 'number' ? group : (native.lookUpGroup(group) ?? unknown('group', group)),
  };
}
