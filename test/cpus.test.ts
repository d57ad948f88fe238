import assert from 'node:assert/strict';
import { launchServer } from './support/server.js';

/** The default `workerNum` on a machine with three CPUs, whose control groups are as `files` say. */
async function workerNumWith(files: Record<string, string>) {
  const mocks = `import fs from 'node:fs';
    import os from 'node:os';
    const files = ${JSON.stringify(files)};
    const { readFileSync } = fs;
    fs.readFileSync = (path, ...rest) => files[path] ?? (/^.sys.fs.cgroup/.test(path) ? '' : readFileSync(path, ...rest));
    os.availableParallelism = () => 3;`;
  const program = await launchServer(
    `const server = new Server('127.0.0.1', 0).on('receive', () => {});
    server.on('start', () => report('workerNum', server.stats().workerNum));`,
    { nodeOptions: [`--import=data:text/javascript,${encodeURIComponent(mocks)}`] },
  );
  return program.report('workerNum');
}

describe('the default workerNum', () => {
  it('follows the quota of a group above its own, in cgroup version 2', async () => {
    const workerNum = await workerNumWith({
      '/proc/self/cgroup': '0::/slice/unit\n',
      '/sys/fs/cgroup/slice/cpu.max': '150000 100000\n',
      '/sys/fs/cgroup/slice/unit/cpu.max': 'max 100000\n',
    });
    assert.equal(workerNum, 2);
  });

  it('follows the quota of a group below the root, in cgroup version 1', async () => {
    const workerNum = await workerNumWith({
      '/proc/self/cgroup': '3:cpuset:/other\n2:cpu,cpuacct:/unit\n0::/\n',
      '/sys/fs/cgroup/cpu/cpu.cfs_quota_us': '-1\n',
      '/sys/fs/cgroup/cpu/unit/cpu.cfs_quota_us': '100000\n',
      '/sys/fs/cgroup/cpu/unit/cpu.cfs_period_us': '100000\n',
    });
    assert.equal(workerNum, 1);
  });
});
