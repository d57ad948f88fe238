import { HttpServer } from '../http/http-server.js';
import type { Core } from '../server/core.js';
import type { ExtensionPart, Member } from '../server/extension.js';
import type { GivenSettings, ServerSettings } from '../server/settings.js';

/** A worker whose last server the program has closed is replaced after this long, unless it listens again. */
export const CLOSED_PATIENCE_MS = 1000;

/** The HttpServer beneath servers of node:http, which bring its ports. */
export class HostingServer extends HttpServer {
  declare readonly core: Core;

  /** `join` is called in each of its processes, after the user's extensions. */
  constructor(
    settings: GivenSettings<ServerSettings>,
    join: (member: Member) => Omit<ExtensionPart, 'onMessage'>,
  ) {
    super('', 0, settings);
    this.core.ports.length = 0;
    this.core.host = { extension: { join: (member) => ({ onMessage() {}, ...join(member) }) } };
  }
}
