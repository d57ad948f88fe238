import type { X509Certificate } from 'node:crypto';
import type { NativeCredentials } from '../core/credentials.js';
import { findSymbol, type NodeServer } from './internals.js';

/** Options of node:tls, under the names that its server keeps them by, which the native server has no counterpart of. */
// prettier-ignore
const UNSUPPORTED = [
  'pfx', 'requestCert', 'ciphers', 'crl', 'dhparam', 'ecdhCurve', 'sigalgs', 'secureOptions', 'secureProtocol',
  'sessionTimeout', 'ticketKeys', 'ALPNCallback', 'clientCertEngine', 'privateKeyEngine', 'certificateCompression',
];
/** The same for those that it keeps under a symbol, with the value that each has when it is not given. */
const UNSUPPORTED_SYMBOLS = [
  ['SNICallback', 'snicallback', undefined],
  ['pskCallback', 'pskcallback', undefined],
  ['enableTrace', 'enableTrace', undefined],
  ['handshakeTimeout', 'handshake-timeout', 120_000],
] as const;
const UNSUPPORTED_EVENTS = ['keylog', 'OCSPRequest', 'newSession', 'resumeSession'];
/** As it is sent: the length of the name, and the name. */
const ONLY_HTTP_1 = '\x08http/1.1';

const optionsOf = (server: NodeServer): Record<string, unknown> =>
  server as unknown as Record<string, unknown>;
const listOf = (value: unknown): unknown[] => (value === undefined ? [] : [value].flat());
const isPem = (value: unknown): boolean => typeof value === 'string' || Buffer.isBuffer(value);

export const isTlsServer = (server: object): boolean => 'setSecureContext' in server;

/** Names the first thing about an https.Server that the native server would not honour. */
export function unsupportedTlsOption(server: NodeServer): string | undefined {
  const options = optionsOf(server);
  const { DEFAULT_MIN_VERSION, DEFAULT_MAX_VERSION } = process.getBuiltinModule('node:tls');
  const [key, cert] = [listOf(options.key), listOf(options.cert)];
  const faults = {
    minVersion: (options.minVersion ?? DEFAULT_MIN_VERSION) !== 'TLSv1.2',
    maxVersion: (options.maxVersion ?? DEFAULT_MAX_VERSION) !== 'TLSv1.3',
    honorCipherOrder: options.honorCipherOrder === false,
    ALPNProtocols: options.ALPNProtocols !== undefined && String(options.ALPNProtocols) !== ONLY_HTTP_1,
    'addContext()': listOf(options._contexts).length > 0,
    'key or cert other than one of each in PEM': ![key, cert].every(
      (list) => list.length === 1 && isPem(list[0]),
    ),
  };
  return (
    UNSUPPORTED.find((name) => options[name]) ??
    UNSUPPORTED_SYMBOLS.find(([, description, usual]) => {
      const symbol = findSymbol(server, description);
      return symbol && server[symbol] && server[symbol] !== usual;
    })?.[0] ??
    UNSUPPORTED_EVENTS.find((event) => server.listenerCount(event) > 0) ??
    Object.entries(faults).find(([, isFault]) => isFault)?.[0]
  );
}

function certificatesIn(value: unknown): X509Certificate[] {
  const { X509Certificate } = process.getBuiltinModule('node:crypto');
  const blocks = listOf(value).flatMap(
    (pem) => String(pem).match(/-----BEGIN CERTIFICATE-----[^-]+-----END CERTIFICATE-----/g) ?? [],
  );
  return blocks.map((block) => new X509Certificate(block));
}

/** For a server that has no {@link unsupportedTlsOption}. */
export function credentialsOf(server: NodeServer): NativeCredentials {
  const { key, cert, ca, passphrase = '' } = optionsOf(server);
  const chain = certificatesIn(cert);
  const authorities = certificatesIn(ca);
  // Node completes the chain from `ca`, which is where many programs put the intermediate certificates.
  for (let last = chain.at(-1); last;) {
    const issued = last;
    last = authorities.find(
      (one) => issued.checkIssued(one) && !chain.some(({ raw }) => raw.equals(one.raw)),
    );
    if (last) chain.push(last);
  }
  return { certificates: chain.join('\n'), key: String(listOf(key)[0]), passphrase: String(passphrase) };
}
