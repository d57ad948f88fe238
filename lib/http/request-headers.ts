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
function forEachField(head: string, visit: (name: string, value: string) => void): void {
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

/** Names and values by turns. */
export function listFields(head: string): string[] {
  const fields: string[] = [];
  forEachField(head, (name, value) => fields.push(name, value));
  return fields;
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

/** The names in lower case, if each can be a plain property. */
function plainKeys(names: string[]): string[] | undefined {
  const keys = names.map((name) => name.toLowerCase());
  return new Set(keys).size === keys.length && keys.every((key) => PLAIN_NAME.test(key)) ? keys : undefined;
}

/** A function that always adds the same names is several times as fast as one that adds any. */
function compile<Compiled>(parameters: string, source: string): Compiled | undefined {
  try {
    return new Function(parameters, source) as Compiled;
  } catch {
    // Node runs with --disallow-code-generation-from-strings.
    return undefined;
  }
}

const namesOf = (fields: string[]): string[] => fields.filter((_, index) => index % 2 === 0);

function compileReader(head: string): Reader | undefined {
  const stores = plainKeys(namesOf(listFields(head)))?.map(
    (key, index) =>
      `headers['${key}'] = head.substring(bounds[at + ${2 * index}], bounds[at + ${2 * index + 1}]);`,
  );
  // Without the spread, V8 would make the object a hash table.
  return (
    stores &&
    compile(
      'head, bounds, at',
      `const headers = { ...null, __proto__: null }; ${stores.join('')} return headers;`,
    )
  );
}

type NodeReader = (fields: string[]) => Record<string, string>;

function compileNodeReader(fields: string[]): NodeReader | undefined {
  const keys = plainKeys(namesOf(fields));
  // Node makes an array of this one.
  if (!keys || keys.includes('set-cookie')) return undefined;
  return compile(
    'fields',
    `return { ${keys.map((key, index) => `'${key}': fields[${2 * index + 1}]`).join()} };`,
  );
}

/** Of native/protocol/field_index.h. */
const SLOTS = 512;
/** So many uses pay for compiling, even if there is no other. */
const USES_BEFORE_COMPILING = 64;

class Slot {
  uses = 0;
  read: Reader = readHeaders;
  nodeUses = 0;
  readForNode: NodeReader | undefined = undefined;
  /** The list of its fields, with empty values. */
  blank: string[] | undefined = undefined;

  constructor(readonly sequence: number) {}
}

/**
 * Makes the headers of requests whose sequence of names native code has recognised. In each method, `match`
 * is where the request's FieldIndex::Match begins in `block`.
 */
export class KnownSequences {
  readonly #slots = new Array<Slot | undefined>(SLOTS);

  read(head: string, block: Block, match: number): Headers {
    const slot = this.#slotOf(block, match);
    if (slot.uses < USES_BEFORE_COMPILING && ++slot.uses === USES_BEFORE_COMPILING)
      slot.read = compileReader(head) ?? readHeaders;
    return slot.read(head, block.halves, (match >>> 1) + 4);
  }

  /** Like {@link listFields}. */
  list(head: string, block: Block, match: number): string[] {
    // The names are copied, because a piece of the head would keep this client's whole head in memory.
    const fields = (this.#slotOf(block, match).blank ??= listFields(head).map((text, index) =>
      index % 2 === 0 ? Buffer.from(text, 'latin1').toString('latin1') : '',
    )).slice();
    const bounds = block.halves;
    for (let index = 1, at = (match >>> 1) + 4; index < fields.length; index += 2, at += 2)
      fields[index] = head.substring(bounds[at], bounds[at + 1]);
    return fields;
  }

  /** The `headers` of node:http for this list, or undefined if Node is to make them. */
  toNode(fields: string[], block: Block, match: number): Record<string, string> | undefined {
    const slot = this.#slotOf(block, match);
    if (slot.nodeUses < USES_BEFORE_COMPILING && ++slot.nodeUses === USES_BEFORE_COMPILING)
      slot.readForNode = compileNodeReader(fields);
    return slot.readForNode?.(fields);
  }

  #slotOf(block: Block, match: number): Slot {
    const sequence = block.doubles[match >>> 3];
    const index = sequence & (SLOTS - 1);
    const slot = this.#slots[index];
    return slot?.sequence === sequence ? slot : (this.#slots[index] = new Slot(sequence));
  }
}
