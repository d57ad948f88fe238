// Makes spawn() clear O_NONBLOCK on every descriptor that it passes, as libuv does on macOS, and on Linux in its
// newest versions. All versions do that to a child's first three, so a short-lived process does it here.
const childProcess = process.getBuiltinModule('node:child_process');

const { spawn, spawnSync } = childProcess;
childProcess.spawn = (file, args, options) => {
  const fds = [options?.stdio ?? []].flat().filter((fd) => typeof fd === 'number' && fd > 2);
  while (fds.length > 0) spawnSync('/bin/true', { stdio: fds.splice(0, 3), env: {} });
  return spawn(file, args, options);
};
