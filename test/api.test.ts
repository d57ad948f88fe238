import assert from 'node:assert/strict';
import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import ts from 'typescript';
import { programFolder, ROOT } from './support/scratch.js';
import { compile, errorsOf } from './support/typescript.js';

const TYPES = join(ROOT, 'dist/types');
const ENTRIES = {
  'swoole-node/config': 'cli/define',
  'swoole-node': 'index',
  'swoole-node/adapters': 'adapters/index',
  'swoole-node/jobs': 'jobs/index',
  'swoole-node/http': 'node-http/index',
  'swoole-node/socket.io': 'socket-io/index',
};
const SNAPSHOT = join(ROOT, 'test/api.snapshot.txt');

/** What each entry exports, and the declaration of everything of ours that those refer to. */
function describeApi() {
  const program = compile(Object.values(ENTRIES).map((entry) => join(TYPES, `${entry}.d.ts`)));
  const checker = program.getTypeChecker();
  const found = new Set<ts.Node>();
  const add = (symbol) => {
    const target = symbol.flags & ts.SymbolFlags.Alias ? checker.getAliasedSymbol(symbol) : symbol;
    for (const declaration of target.declarations ?? []) {
      const statement = ts.isVariableDeclaration(declaration) ? declaration.parent.parent : declaration;
      if (
        statement.parent &&
        ts.isSourceFile(statement.parent) &&
        statement.parent.fileName.startsWith(TYPES)
      )
        found.add(statement);
    }
  };
  const visit = (node) => {
    const symbol = ts.isIdentifier(node) && checker.getSymbolAtLocation(node);
    if (symbol) add(symbol);
    ts.forEachChild(node, visit);
  };

  const lists = Object.entries(ENTRIES).map(([name, entry]) => {
    const exports = checker.getExportsOfModule(
      checker.getSymbolAtLocation(program.getSourceFile(join(TYPES, `${entry}.d.ts`))),
    );
    exports.forEach(add);
    return `${name} exports:\n${exports
      .map((symbol) => `  ${symbol.name}\n`)
      .sort()
      .join('')}`;
  });
  for (const statement of found) visit(statement);
  const printer = ts.createPrinter({ removeComments: true });
  const declarations = [...found].map((node) =>
    printer.printNode(ts.EmitHint.Unspecified, node, node.getSourceFile()),
  );
  return `${[...lists, ...declarations.map((text) => text.replace(/^(export )?(declare )?/, '')).sort()].join('\n')}\n`;
}

describe('the public types', () => {
  it('are as in the snapshot, and have no any', () => {
    const api = describeApi();
    if (process.env.UPDATE_SNAPSHOT) writeFileSync(SNAPSHOT, api);
    // Released names stay. After an addition, run this file with UPDATE_SNAPSHOT=1.
    assert.equal(api, readFileSync(SNAPSHOT, 'utf8'));
    assert.doesNotMatch(api, /\bany\b/);
  });

  it('infer events, arguments, settings and tasks', () => {
    const file = join(programFolder(), 'types.ts');
    writeFileSync(
      file,
      `import { HttpServer, Server, WebSocketServer } from 'swoole-node';
      const server = new Server<{ n: number }, string>('', process.env.PORT, { worker_num: '2', backlog: process.env.BACKLOG, reactor_num: 1, dispatchMode: 'ip' });
      server.on('Receive', (self, fd, workerId, data) => self.send(fd, data.subarray(workerId)));
      server.on('task', (self, id, from, task) => task.n.toFixed());
      (await server.taskwait({ n: 1 })).toUpperCase();
      new Server('').on('task', (self, id, from, task: { own: string }) => task.own);
      new HttpServer('').on('request', (request, response) => response.end(request.path)).on('workerstart', (self) => self.port);
      const sockets = new WebSocketServer('');
      sockets.on('message', (self, frame) => frame.opcode === 1 && self.push(frame.fd, frame.data.trim()));
      sockets.on('close', (self, fd, workerId, { code }) => code + 1);
      sockets.listen('').on('open', (self, request) => self.subscribe(request.fd, 'all'));
      // @ts-expect-error
      server.on('recieve', () => {});
      // @ts-expect-error
      server.on('request', () => {});
      // @ts-expect-error
      server.set({ wokerNum: 2 });
      // @ts-expect-error
      server.task('text');
      // @ts-expect-error
      sockets.on('handshake', () => 'yes');`,
    );
    assert.deepEqual(errorsOf(compile([file])), []);
  });
});
