import { numeric } from '../core/arguments.js';
import { DEFAULT_MAX_VALUE_BYTES } from '../core/codec.js';
import { type CertificateFiles, certificateRules } from '../core/credentials.js';
import { DEFAULT_PACKAGE_MAX_LENGTH, framingRules, type FramingSettings } from '../core/framing.js';
import { defaultLogger, type Logger } from '../core/logger.js';
import {
  flag,
  integer,
  logger,
  type Loose,
  oneOf,
  readSettings,
  type Rule,
  type Rules,
  satisfying,
  type Schema,
  type SnakeCase,
  text,
} from '../core/settings.js';
import { SOCK_TCP, SOCKET_TYPES, type SocketType } from '../core/socket-types.js';
import { DEFAULT_START_TIMEOUT_MS } from '../process/child.js';
import { IGNORED_SETTINGS } from './swoole-settings.js';

/** The settings that each port can have for itself. docs/settings.md has their defaults. */
export interface PortSettings extends FramingSettings, Required<CertificateFiles> {
  backlog: number;
  /** The permissions of a Unix socket's file, such as `0o660` or `'660'`. Default: what the umask leaves. */
  unixSocketMode: number;
  /** Closes a connection that has sent nothing for this long. */
  heartbeatIdleMs: number;
  /** How much unsent output one connection may have. */
  socketBufferSize: number;
  /** False makes a port plain, although the server has a certificate. True insists on one. */
  ssl: boolean;
  /** Certificates for the host names that clients ask for. A name may begin with `*.`. */
  sslSniCerts: Record<string, CertificateFiles>;
  documentRoot: string;
  httpCompression: boolean;
  maxHeaderBytes: number;
  /** For a TLS handshake, for a request's head, and for each silence within its body. */
  headerTimeoutMs: number;
  keepAliveTimeoutMs: number;
  /** Resets an HTTP connection whose client has read nothing for this long. */
  sendTimeoutMs: number;
  /** The largest multipart body. Its files go to disk. */
  uploadMaxFilesize: number;
  uploadTmpDir: string;
  /** Runs the handler at the head of a request. It reads the body from `request.stream()`. */
  streamRequestBody: boolean;
  websocketCompression: boolean;
  /** A silent client is pinged after this long, and dropped after as long again. 0 is never. */
  websocketPingIntervalMs: number;
  /** Agreed to if the client offers it, unless a `handshake` listener chooses. */
  websocketSubprotocol: string;
}

export interface ServerSettings extends PortSettings {
  sockType: SocketType;
  workerNum: number;
  taskWorkerNum: number;
  /** How many tasks one task worker runs at a time. */
  taskConcurrency: number;
  taskQueueSize: number;
  taskQueueBytes: number;
  /** A task worker that is stuck in one task for this long is replaced. */
  taskTimeoutMs: number;
  /** The largest task, result or message. */
  maxMessageBytes: number;
  /** Runs everything in the calling process. */
  inProcess: boolean;
  /** The file that child processes run. */
  entry: string | URL;
  maxRequest: number;
  taskMaxRequest: number;
  maxConnection: number;
  /** How long a process that leaves may take to finish its work. */
  maxWaitMs: number;
  startTimeoutMs: number;
  dispatchMode: 'balanced' | 'ip';
  /** How much unsent output one worker may have. */
  maxOutputBufferBytes: number;
  user: string | number;
  group: string | number;
  pidFile: string;
  logger: Logger;
}

/** Settings as they may be given: any of them, also in Swoole's spellings, and numbers also as strings. */
export type GivenSettings<Settings> = Loose<Settings> & {
  [Name in keyof Settings as Exclude<SnakeCase<Name>, Name | 'dispatch_mode'>]?: Loose<Settings>[Name];
} & { [Name in keyof typeof translations | keyof typeof IGNORED_SETTINGS]?: unknown };

const KiB = 1024;
const MiB = 1024 * KiB;
const GiB = 1024 * MiB;

export const DEFAULTS = {
  backlog: 4096,
  heartbeatIdleMs: 0,
  socketBufferSize: 8 * MiB,
  packageMaxLength: DEFAULT_PACKAGE_MAX_LENGTH,
  httpCompression: false,
  maxHeaderBytes: 64 * KiB,
  headerTimeoutMs: 30_000,
  keepAliveTimeoutMs: 75_000,
  sendTimeoutMs: 60_000,
  uploadMaxFilesize: 0,
  streamRequestBody: false,
  websocketCompression: false,
  websocketPingIntervalMs: 60_000,
  sockType: SOCK_TCP,
  taskWorkerNum: 0,
  taskConcurrency: 1,
  taskQueueSize: 100_000,
  taskQueueBytes: 128 * MiB,
  taskTimeoutMs: 0,
  maxMessageBytes: DEFAULT_MAX_VALUE_BYTES,
  inProcess: false,
  maxRequest: 0,
  taskMaxRequest: 0,
  maxConnection: 100_000,
  maxWaitMs: 30_000,
  startTimeoutMs: DEFAULT_START_TIMEOUT_MS,
  dispatchMode: 'balanced',
  maxOutputBufferBytes: 256 * MiB,
  logger: defaultLogger,
} satisfies Partial<ServerSettings>;

/** With their defaults. */
export type Settings = Partial<ServerSettings> & Pick<ServerSettings, keyof typeof DEFAULTS>;

const certificatesByName: Rule<Record<string, CertificateFiles>> = {
  expected: 'an object that gives { sslCertFile, sslKeyFile } for each host name',
  read(value) {
    if (typeof value !== 'object' || value === null) return undefined;
    const entries = Object.entries(value).map(
      ([name, files]) => [name.toLowerCase(), readSettings({ rules: certificateRules }, files)] as const,
    );
    const complete = entries.every(([, files]) => files.sslCertFile);
    return complete ? (Object.fromEntries(entries) as Record<string, CertificateFiles>) : undefined;
  },
};

const account: Rule<string | number> = {
  expected: 'a name or a numeric id',
  read: (value) => integer(0, 2 ** 32 - 2).read(value) ?? text.read(value),
};

const permissions: Rule<number> = {
  expected: "permissions in octal, such as 0o660 or '660'",
  read(value) {
    if (typeof value !== 'string') return integer(0, 0o777).read(value);
    const digits = /^(?:0o?)?([0-7]{3})$/.exec(value.trim())?.[1];
    return digits === undefined ? undefined : parseInt(digits, 8);
  },
};

const portRules: Rules<PortSettings> = {
  ...framingRules,
  ...certificateRules,
  backlog: integer(1, 2 ** 31 - 1),
  unixSocketMode: permissions,
  heartbeatIdleMs: integer(0),
  socketBufferSize: integer(1, GiB),
  ssl: flag,
  sslSniCerts: certificatesByName,
  documentRoot: text,
  httpCompression: flag,
  maxHeaderBytes: integer(256, 16 * MiB),
  headerTimeoutMs: integer(1),
  keepAliveTimeoutMs: integer(1),
  sendTimeoutMs: integer(1),
  uploadMaxFilesize: integer(0),
  uploadTmpDir: text,
  streamRequestBody: flag,
  websocketCompression: flag,
  websocketPingIntervalMs: integer(0),
  websocketSubprotocol: text,
};

const serverRules: Rules<ServerSettings> = {
  ...portRules,
  sockType: oneOf(...SOCKET_TYPES),
  workerNum: integer(1, 1000),
  taskWorkerNum: integer(0, 1000),
  taskConcurrency: integer(1, 10_000),
  taskQueueSize: integer(1, 2 ** 31 - 1),
  taskQueueBytes: integer(64 * KiB, 2 * GiB),
  taskTimeoutMs: integer(0),
  maxMessageBytes: integer(KiB, GiB),
  inProcess: flag,
  entry: satisfying(
    'a path or a file URL',
    (value) => value instanceof URL || text.read(value) !== undefined,
  ),
  maxRequest: integer(0),
  taskMaxRequest: integer(0),
  maxConnection: integer(1, 10_000_000),
  maxWaitMs: integer(0),
  startTimeoutMs: integer(1),
  dispatchMode: oneOf('balanced', 'ip'),
  maxOutputBufferBytes: integer(64 * KiB),
  user: account,
  group: account,
  pidFile: text,
  logger,
};

const same = (value: unknown): unknown => value;

function fromSeconds(value: unknown): unknown {
  const seconds = numeric(value);
  return typeof seconds === 'number' ? Math.round(seconds * 1000) : value;
}

/** A connection never changes its worker, so Swoole's other modes all come to the same. */
function fromDispatchMode(value: unknown): unknown {
  const mode = numeric(value);
  return mode === 4 ? 'ip' : [1, 2, 3, 5, 7, 8, 9, 10].includes(mode as number) ? 'balanced' : value;
}

const translations = {
  heartbeat_idle_time: ['heartbeatIdleMs', fromSeconds],
  max_idle_time: ['heartbeatIdleMs', fromSeconds],
  max_wait_time: ['maxWaitMs', fromSeconds],
  max_conn: ['maxConnection', same],
  http_gzip: ['httpCompression', same],
  dispatch_mode: ['dispatchMode', fromDispatchMode],
} as const;

export const portSchema: Schema<PortSettings> = { rules: portRules, translations, ignored: IGNORED_SETTINGS };
export const serverSchema: Schema<ServerSettings> = { ...portSchema, rules: serverRules };

/** A port that has settings of its own does not inherit these. */
export const FRAMING_SETTINGS = Object.keys(framingRules).filter((name) => name !== 'packageMaxLength');
/** One that has a certificate of its own does not inherit these. */
export const CERTIFICATE_SETTINGS = [...Object.keys(certificateRules), 'sslSniCerts'];
