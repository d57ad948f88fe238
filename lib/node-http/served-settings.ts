import type { GivenSettings, ServerSettings } from '../server/settings.js';

/** What `createServer` was given for a server that `swoole-node serve` is to listen for. */
export const servedSettings = new WeakMap<object, GivenSettings<ServerSettings>>();
