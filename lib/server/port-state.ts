import { checkString, toInteger } from '../core/arguments.js';
import { type NativeCredentials, readCredentials } from '../core/credentials.js';
import { invalidArgument, SwooleError } from '../core/errors.js';
import { toNativeFraming } from '../core/framing.js';
import { type Listener, Listeners } from '../core/listeners.js';
import { isDatagram, SOCKET_TYPES, type SocketType } from '../core/socket-types.js';
import type { BoundSocket } from './bound-socket.js';
import type { Core } from './core.js';
import { type EventName, PORT_EVENTS, SINGLE_EVENTS } from './events.js';
import type { Protocol } from './protocol.js';
import { CERTIFICATE_SETTINGS, FRAMING_SETTINGS, type PortSettings, type Settings } from './settings.js';
import { ProtocolKind } from './wire.js';

/** One address that a server listens on, with the settings and listeners that apply there. */
export class PortState {
  readonly listeners: Listeners<EventName>;
  /** 0 until the system has chosen one, if 0 was asked for. */
  port: number;
  ownSettings?: Partial<PortSettings>;
  /** In place of the server's. */
  ownProtocol?: Protocol;
  /** In place of the files that the settings name. */
  credentials?: NativeCredentials;
  /** Set if the port was bound before the start. */
  socket?: BoundSocket;
  #type?: SocketType;

  /** Without a `type` it has the server's `sockType`. */
  constructor(
    private readonly core: Core,
    readonly host: string,
    port: number | string,
    type?: SocketType,
  ) {
    checkString('The host', host);
    this.port = toInteger('The port', port, 0, 65535);
    if (type !== undefined && !SOCKET_TYPES.includes(type))
      throw invalidArgument('type', 'a SOCK_ constant', type);
    this.#type = type;
    this.listeners = new Listeners<EventName>(
      [...PORT_EVENTS, ...(core.protocol?.events ?? [])],
      SINGLE_EVENTS,
    );
  }

  get type(): SocketType {
    return this.#type ?? this.core.settings.sockType;
  }

  get settings(): Settings {
    if (!this.ownSettings) return this.core.settings;
    const replaced = [
      ...FRAMING_SETTINGS,
      ...(this.ownSettings.sslCertFile ? ['ssl', ...CERTIFICATE_SETTINGS] : []),
    ];
    const inherited = Object.entries(this.core.settings).filter(([name]) => !replaced.includes(name));
    return { ...(Object.fromEntries(inherited) as Settings), ...this.ownSettings };
  }

  /** The server's, unless this port takes bytes or datagrams. */
  get protocol(): Protocol | undefined {
    if (isDatagram(this.type) || this.listeners.has('receive')) return undefined;
    return this.ownProtocol ?? this.core.protocol;
  }

  get isSecure(): boolean {
    const { ssl, sslCertFile } = this.settings;
    return this.credentials !== undefined || (ssl !== false && sslCertFile !== undefined);
  }

  /** Its own, or else the server's. */
  listenersOf(name: EventName): readonly Listener[] {
    const own = this.listeners.of[name];
    return own?.length > 0 ? own : this.core.listeners.of[name];
  }

  require(name: EventName): void {
    if (this.listenersOf(name).length > 0) return;
    throw new SwooleError(
      'ERR_MISSING_HANDLER',
      `Add a '${name}' listener with on('${name}', …) before start().`,
    );
  }

  check(): void {
    if (this.protocol) this.protocol.check(this);
    else this.require(isDatagram(this.type) ? 'packet' : 'receive');
  }

  /** What native/binding/ports.cc reads. Certificates are read from their files now. */
  toNative(withCredentials: boolean): object {
    const { settings } = this;
    return {
      ...settings,
      protocol: this.protocol?.kind ?? ProtocolKind.Raw,
      framing: toNativeFraming(settings),
      pingIntervalMs: settings.websocketPingIntervalMs,
      bodyTimeoutMs: settings.headerTimeoutMs,
      requestTimeoutMs: 0,
      requiresHost: true,
      credentials: withCredentials ? this.#readCredentials(settings) : [],
      ...this.protocol?.nativeOptions?.(),
    };
  }

  #readCredentials(settings: Settings): (NativeCredentials & { name: string })[] {
    if (this.credentials) return [{ name: '', ...this.credentials }];
    const { ssl, sslCertFile, sslKeyFile, sslSniCerts } = settings;
    if (ssl === false) return [];
    if (isDatagram(this.type) && this.ownSettings?.sslCertFile === undefined && this !== this.core.ports[0])
      return [];
    if (sslCertFile === undefined) {
      if (!ssl && sslKeyFile === undefined && sslSniCerts === undefined) return [];
      throw new SwooleError(
        'ERR_TLS_CONFIG',
        'TLS needs sslCertFile, which also serves clients that name no host.',
      );
    }
    if (isDatagram(this.type))
      throw new SwooleError('ERR_TLS_CONFIG', 'TLS needs a stream socket, not datagrams.');
    const named = Object.entries({ '': { ...settings, sslCertFile }, ...sslSniCerts });
    return named.map(([name, files]) => ({ name, ...readCredentials(files) }));
  }
}
