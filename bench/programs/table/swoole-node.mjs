import { role, Server, Table } from '../../../dist/index.js';
import { onTurn, options } from '../measure.mjs';
import { driver, keyOf, rowOf } from './drive.mjs';

const table = new Table(options.rows)
  .column('visits', 'int')
  .column('score', 'float')
  .column('name', 'string', 32)
  .create();
if (role() === 'master') {
  for (let index = 0; index < options.rows; index++) table.set(keyOf(index), rowOf(keyOf(index)));
}

const server = new Server('127.0.0.1', 0, { workerNum: options.processes });
server.on('receive', () => {});
let drive;
server.on('pipeMessage', (_server, _from, seconds) => (drive ??= driver(table, server.workerId))(seconds));
await server.start();
onTurn((seconds) => {
  for (let id = 0; id < options.processes; id++) server.sendMessage(seconds, id);
});
