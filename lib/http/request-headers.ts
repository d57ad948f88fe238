import type { Block } from '../core/block.js';

/** By names in lower case. */
type Headers = Record<string, string | undefined>;

/** Where these repeat the first counts, as in node:http. Others are joined. */
const SINGLE = new Set([
  'authorization',
  'content-type',
  'from',
  'if-modified-since',
  'if-unmodified-since',
  'max-forwards',
  'proxy-authorization',
  'referer',
  'user-agent',
]);

const isBlank = (code: number): boolean => code === 32 || code === 9;

/** `head` is one that the parser has accepted. */
export function forEachField(head: string, visit: (name: string, value: string) => void): void {
  for (let at = head.indexOf('\n') + 1; at < head.length - 2;) {
    const colon = head.indexOf(':', at);
    const lineEnd = head.indexOf('\r', colon);
    let start = colon + 1;
    let end = lineEnd;
    while (start < end && isBlank(head.charCodeAt(start))) start++;
    while (end > start && isBlank(head.charCodeAt(end - 1))) end--;
    visit(head.slice(at, colon), head.slice(start, end));
    at = lineEnd + 2;
  }
}

export function readHeaders(head: string): Headers {
  const headers = Object.create(null) as Headers;
  forEachField(head, (name, value) => {
    const key = name.toLowerCase();
    const earlier = headers[key];
    if (earlier === undefined) headers[key] = value;
    else if (!SINGLE.has(key)) headers[key] = earlier + (key === 'cookie' ? '; ' : ', ') + value;
  });
  return headers;
}

/** The start and the end of each value are in `bounds`, from `at` on. */
type Reader = (head: string, bounds: Uint16Array, at: number) => Headers;

/** These names come from clients and go into source code, so nothing else may pass. */
const PLAIN_NAME = /^[a-z][a-z\d-]*$/;

/** A function that always adds the same names is several times as fast as one that adds any. */
function compileReader(head: string): Reader {
  const names: string[] = [];
  forEachField(head, (name) => names.push(name.toLowerCase()));
  if (new Set(names).size < names.length || !names.every((name) => PLAIN_NAME.test(name))) return readHeaders;
  const stores = names.map(
    (name, index) =>
      `headers['${name}'] = head.substring(bounds[at + ${2 * index}], bounds[at + ${2 * index + 1}]);`,
  );
  // Without the spread, V8 would make the object a hash table.
  const source = `const headers = { ...null, __proto__: null }; ${stores.join('')} return headers;`;
  try {
    return new Function('head', 'bounds', 'at', source) as Reader;
  } catch {
    // Node runs with --disallow-code-generation-from-strings.
    return readHeaders;
  }
}

/** Of native/protocol/field_index.h. */
const SLOTS = 512;
/** So many uses pay for compiling, even if there is no other. */
const USES_BEFORE_COMPILING = 64;

/** Makes the headers of requests whose sequence of names native code has recognised. */
export class KnownSequences {
  readonly #slots = new Array<{ sequence: number; uses: number; read: Reader } | undefined>(SLOTS);

  /** `match` is where the request's FieldIndex::Match begins in `block`. */
  read(head: string, block: Block, match: number): Headers {
    const sequence = block.doubles[match >>> 3];
    const index = sequence & (SLOTS - 1);
    let slot = this.#slots[index];
    if (slot?.sequence !== sequence) slot = this.#slots[index] = { sequence, uses: 0, read: readHeaders };
    if (slot.uses < USES_BEFORE_COMPILING && ++slot.uses === USES_BEFORE_COMPILING)
      slot.read = compileReader(head);
    return slot.read(head, block.halves, (match >>> 1) + 4);
  }
}
