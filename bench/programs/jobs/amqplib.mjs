// The same promises with no job system: a durable queue, persistent messages, confirms and acks.
import { connect } from 'amqplib';
import { options } from '../measure.mjs';
import { driveBroker } from './drive.mjs';

await driveBroker(async (name) => {
  const connection = await connect(options.url, { noDelay: true });
  const channel = await connection.createConfirmChannel();
  await channel.assertQueue(name, { durable: true, maxPriority: options.maxPriority });
  await channel.prefetch(options.concurrency);
  let open = true;
  return {
    dispatch: (payload) =>
      new Promise((resolve, reject) => {
        const confirmed = (error) => (error ? reject(error) : resolve());
        channel.sendToQueue(name, Buffer.from(JSON.stringify(payload)), { persistent: true }, confirmed);
      }),
    work: (handler) =>
      channel.consume(name, (message) => {
        if (!open) return;
        handler(JSON.parse(message.content));
        channel.ack(message);
      }),
    close() {
      open = false;
      return connection.close();
    },
  };
});
