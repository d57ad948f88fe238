import { show } from '../core/errors.js';
import {
  asciiCompatible,
  type Charset,
  charsetFor,
  findCharset,
  knownCharsetOf,
  undecodable,
  UTF_8,
} from './charset.js';
import { decodeEscaped, percentDecode } from './parameters.js';

/** A name with one character for each byte, since the form may name its charset in a later part. */
export interface EncodedName {
  bytes: string;
  /** Set if it has the notation of RFC 8187, which names a charset and is percent-encoded. */
  label?: string;
}

export interface PartHead {
  name: EncodedName;
  filename?: EncodedName;
  type?: string;
}

/**
 * Browsers leave a backslash as it is, but older clients escape a quote with one. `\s` is not used, because it
 * matches the byte 0xA0, which may be part of a character.
 */
const PARAMETER = /;[ \t]*([^ \t=;]+)[ \t]*=[ \t]*(?:"((?:\\"(?![ \t]*(?:;|$))|[^"])*)"|([^; \t]*))/g;

/** Of a header such as Content-Disposition, by names in lower case. */
export function parametersOf(header: string): Map<string, string> {
  return new Map(
    Array.from(header.matchAll(PARAMETER), ([, name, quoted, bare]) => [
      name.toLowerCase(),
      quoted?.replaceAll('\\"', '"') ?? bare,
    ]),
  );
}

function nameOf(parameters: Map<string, string>, key: string): EncodedName | undefined {
  const plain = parameters.get(key);
  const [, label, bytes] = /^([^']*)'[^']*'(.*)/.exec(parameters.get(`${key}*`) ?? '') ?? [];
  // The plain one is there for a server that cannot read the other.
  if (label !== undefined && (plain === undefined || findCharset(label)))
    return { bytes, label: label || UTF_8.name };
  return plain === undefined ? undefined : { bytes: plain };
}

/** `text` is Latin-1, and begins with the rest of the boundary's line. Undefined if the part has no name. */
export function parsePartHead(text: string): PartHead | undefined {
  // A line that begins with a blank continues the header before it.
  const [padding, ...lines] = text.replace(/\r\n(?=[ \t])/g, '').split('\r\n');
  const field = (name: string): string | undefined =>
    lines.find((line) => line.toLowerCase().startsWith(name))?.slice(name.length);
  const parameters = parametersOf(field('content-disposition:') ?? '');
  const name = nameOf(parameters, 'name');
  if (padding.trim() !== '' || name === undefined) return undefined;
  return { name, filename: nameOf(parameters, 'filename'), type: field('content-type:')?.trim() };
}

function refuse(bytes: string, charset: Charset): never {
  throw undecodable(`The name ${show(Buffer.from(bytes, 'latin1').toString())} in the form`, charset);
}

/**
 * Decodes the name or the filename of a part. The part's own charset is that of its content, and clients that set
 * it still write names in UTF-8. So it is tried last, and only if the form has declared none.
 */
export function decodeName(name: EncodedName, head: PartHead, formCharset: Charset | undefined): string {
  const { bytes, label } = name;
  if (label === undefined && /^[ -$&-~]*$/.test(bytes)) return bytes;
  if (label !== undefined) {
    const charset = charsetFor(label);
    return decodeEscaped(Buffer.from(bytes, 'latin1'), charset) ?? refuse(bytes, charset);
  }
  // These are the three escapes of the HTML standard.
  const raw = Buffer.from(bytes.replace(/%(22|0D|0A)/g, percentDecode), 'latin1');
  if (formCharset) return formCharset.decode(raw) ?? refuse(bytes, formCharset);
  const ofPart = asciiCompatible(knownCharsetOf(head.type));
  return UTF_8.decode(raw) ?? ofPart.decode(raw) ?? refuse(bytes, ofPart);
}
