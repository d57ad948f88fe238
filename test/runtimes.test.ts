import assert from 'node:assert/strict';
import { run } from './support/program.js';

describe('a runtime that cannot run the addon', () => {
  for (const [name, pretence, message] of [
    ['Bun', `process.versions.bun = '1.3.0'`, /cannot run in Bun.*Run the program with node/],
    ['Deno', `process.versions.deno = '2.5.0'`, /cannot run in Deno/],
    ['an old Node', 'delete process.getBuiltinModule', /needs Node.js 20.19/],
  ] as const) {
    it(`gets a clear error from each entry point if it is ${name}`, async () => {
      const program = await run(`${pretence};
        for (const entry of ['', '/jobs', '/http', '/adapters'])
          await import('swoole-node' + entry).catch(({ code, message }) => report('error', code + ' ' + message));`);
      assert.equal(program.reports('error').length, 4);
      for (const error of program.reports('error')) {
        assert.match(error, /^ERR_UNSUPPORTED_PLATFORM /);
        assert.match(error, message);
      }
    });
  }
});
