import { Server } from '../../../dist/index.js';
import { onTurn } from '../measure.mjs';
import { driver } from './drive.mjs';

const server = new Server('127.0.0.1', 0, { workerNum: 1, taskWorkerNum: 1 });
server.on('receive', () => {});
server.on('task', (_server, _taskId, _from, data) => data);
const drive = driver((value) => server.taskwait(value));
server.on('pipeMessage', (_server, _from, seconds) => drive(seconds));
await server.start();
onTurn((seconds) => server.sendMessage(seconds, 0));
