import { isUtf8 } from 'node:buffer';
import type * as Amqp from 'amqplib';
import { storedCodec } from '../broker/codec.js';
import { type Envelope, unreadablePayload } from '../broker/envelope.js';
import { newId } from '../ids.js';
import type { Subscription } from '../records.js';
import { PRIORITY_NORMAL } from '../types.js';

function foreignPayload({ content, properties }: Amqp.ConsumeMessage): string {
  const type = String(properties.contentType);
  if (type === 'application/octet-stream') return storedCodec.pack(content);
  if (!isUtf8(content)) return unreadablePayload(content);
  const text = content.toString();
  try {
    JSON.parse(text);
    return text;
  } catch {
    // Several clients label everything text/plain, so text comes second.
    return type.startsWith('text/') ? JSON.stringify(text) : unreadablePayload(content);
  }
}

/** Another system's message as a job. */
export function fromForeign(message: Amqp.ConsumeMessage, { name, queue }: Subscription): Envelope {
  const job = { id: newId(), name, queue, priority: PRIORITY_NORMAL, delayMs: 0 };
  const { routingKey } = message.fields;
  try {
    return { ...job, routingKey, payload: foreignPayload(message) };
  } catch {
    return { ...job, routingKey, payload: unreadablePayload(message.content) };
  }
}
