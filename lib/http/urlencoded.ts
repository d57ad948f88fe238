import type { Block, Slab } from '../core/block.js';
import { show } from '../core/errors.js';
import { asciiCompatible, charsetFor, findCharset, isUtf16, undecodable, UTF_8 } from './charset.js';
import { CHARSET_FIELD, type Parameters, parseParameters, refuseOnRead } from './parameters.js';
import { byteOrderMarkOf, decodeBody, theBody, unmarkedUtf16 } from './text.js';

function labelIn(parameters: Parameters): string | undefined {
  const value = parameters[CHARSET_FIELD];
  return (Array.isArray(value) ? value[0] : value) || undefined;
}

/** Anyone may add to a link, so a parameter that cannot be decoded fails only the code that reads it. */
export function parseQuery(block: Block, start: number, end: number): Parameters {
  const invalid: string[] = [];
  let query = parseParameters(block, start, end, UTF_8, invalid);
  const label = labelIn(query);
  const charset = label === undefined ? UTF_8 : asciiCompatible(findCharset(label) ?? UTF_8);
  if (charset !== UTF_8) {
    invalid.length = 0;
    query = parseParameters(block, start, end, charset, invalid);
  }
  for (const key of invalid)
    refuseOnRead(query, key, () => undecodable(`The query parameter ${show(key)}`, charset));
  return query;
}

/** The charset is that of a byte-order mark, or else `label`, or else that of the field `_charset_`. */
export function parseForm(body: Buffer, label: string | undefined): Parameters {
  const mark = byteOrderMarkOf(body);
  const declared = mark?.charset ?? (label === undefined ? undefined : charsetFor(label));
  const hasZero = body[0] === 0 || body[1] === 0;
  // In UTF-16 even the delimiters have two bytes.
  if (declared && isUtf16(declared) && (mark || body.includes(0)))
    return parseForm(Buffer.from(decodeBody(body, label, theBody)), UTF_8.name);
  if (hasZero) throw unmarkedUtf16();

  const bytes = body as Slab;
  const source = { bytes, latin1: (start: number, end: number) => bytes.latin1Slice(start, end) };
  const charset = declared ? asciiCompatible(declared) : UTF_8;
  const invalid: string[] = [];
  const form = parseParameters(source, mark?.size ?? 0, body.length, charset, invalid);
  const ownLabel = declared ? undefined : labelIn(form);
  if (ownLabel !== undefined && charsetFor(ownLabel) !== UTF_8) return parseForm(body, ownLabel);
  if (invalid.length > 0) throw undecodable(`The field ${show(invalid[0])}`, charset);
  return form;
}
