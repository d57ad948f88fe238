import { once } from 'node:events';
import { afterTest } from '../support/cleanup.js';
import { Site } from '../support/cli.js';
import { type LaunchOptions, withReport } from '../support/program.js';
import { rawClient } from '../support/server.js';

/** Has a server of node:http, or of `swoole-node/http`, listen on loopback until the test ends. */
export async function listen(server) {
  await once(server.listen(0, '127.0.0.1'), 'listening');
  afterTest(async () => {
    server.closeAllConnections();
    server.close();
    await server.swoole?.shutdown();
  });
  const { port } = server.address();
  return {
    ...{ server, port },
    url: `http://127.0.0.1:${port}`,
    async send(text: string, options = {}) {
      const client = await rawClient({ port, ...options });
      await client.write(Buffer.from(text, 'latin1'));
      return client;
    },
  };
}

/** A folder with a program, which can call `report`. */
export function siteWith(source: string, name = 'app.mjs') {
  // Its own folder for temporary files, where `serve` keeps a pid file that a kill leaves behind.
  const site = new Site();
  Object.assign(site.env, { TMPDIR: site.folder, SWOOLE_MIN_UPTIME: '0' });
  site.write(name, withReport(source));
  return site;
}

/** Runs `swoole-node serve` in a site, and waits until it serves. */
export async function serveSite(site: Site, args = 'app.mjs --workers 2', options: LaunchOptions = {}) {
  const program = site.start(`serve ${args}`, options);
  const [, places] = await program.output(/swoole-node serves on (.*) with/);
  const ports = [...places.matchAll(/:(\d+)(?:,|$)/g)].map(([, port]) => Number(port));
  const reloads = () => program.stdout.split('has reloaded').length - 1;
  return Object.assign(program, {
    ...{ site, ports, port: ports[0] },
    url: `http://127.0.0.1:${ports[0]}`,
    /** Resolves when the old workers have gone. */
    async reload(ask: () => unknown = () => program.signal('SIGUSR1')) {
      const before = reloads();
      await ask();
      await program.until(() => reloads() > before, 'the end of the reload');
    },
  });
}

export const serveProgram = (source: string, args?: string, options?: LaunchOptions) =>
  serveSite(siteWith(source), args, options);

export const textOf = async (url: string, init?: RequestInit) => (await fetch(url, init)).text();
export const jsonOf = async (url: string, init?: RequestInit) => (await fetch(url, init)).json();
