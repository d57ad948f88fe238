import { randomUUID } from 'node:crypto';
import { mkdtempSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { findProgram, freePort, isListening, needProgram, PrivateBroker, Service } from './service.js';
import { until } from './wait.js';

// On Debian the one on the PATH is a wrapper, which switches to the system's user and folders.
const PROGRAM = findProgram('rabbitmq-server', ['/usr/lib/rabbitmq/bin']);
const EPMD = findProgram('epmd', ['/usr/lib/erlang/bin']);

/** Gives further lines for rabbitmq.conf. `keep` writes a file that lasts as long as the server, and gives its path. */
type Configure = (keep: (name: string, text: string) => string) => string[] | Promise<string[]>;

/** A private RabbitMQ, with an epmd of its own, on free loopback ports. */
export class RabbitServer extends PrivateBroker {
  readonly #cookie = randomUUID();
  #epmdPort: number;
  #epmd?: Service;

  constructor(private readonly config: Configure = () => []) {
    super();
  }

  get url() {
    return `amqp://127.0.0.1:${this.port}`;
  }

  async start() {
    if (this.service) return this;
    if (!this.folder) await this.#prepare();
    const path = (name: string) => join(this.folder, name);
    const service = (this.service = new Service(PROGRAM, [], {
      HOME: this.folder,
      // The script then becomes the Erlang VM, and does not start it in the background.
      RUNNING_UNDER_SYSTEMD: 'true',
      ERL_CRASH_DUMP_SECONDS: '0',
      // The broker starts another VM each minute, outside its process group. That one may outlive it, and must
      // then neither write a cookie file into the folder nor start an epmd.
      ERL_FLAGS: `-setcookie ${this.#cookie} -start_epmd false`,
      ERL_EPMD_ADDRESS: '127.0.0.1',
      ERL_EPMD_PORT: `${this.#epmdPort}`,
      RABBITMQ_NODENAME: `test${this.port}@localhost`,
      RABBITMQ_DIST_PORT: `${await freePort()}`,
      RABBITMQ_CONF_ENV_FILE: path('none.conf'),
      RABBITMQ_CONFIG_FILE: path('rabbitmq.conf'),
      RABBITMQ_ADVANCED_CONFIG_FILE: path('none.config'),
      RABBITMQ_ENABLED_PLUGINS_FILE: path('plugins'),
      RABBITMQ_MNESIA_BASE: path('data'),
      RABBITMQ_LOG_BASE: path('log'),
      RABBITMQ_LOGS: '-',
      RABBITMQ_SCHEDULER_BIND_TYPE: 'u',
      RABBITMQ_SERVER_ADDITIONAL_ERL_ARGS:
        '+S 2 +sbwt none +sbwtdcpu none +sbwtdio none -kernel inet_dist_use_interface {127,0,0,1}',
    }));
    await until(
      () => service.checkAlive() && isListening(this.port),
      () => `RabbitMQ:\n${service.output}`,
    );
    return this;
  }

  override async stop() {
    await super.stop();
    await this.#epmd?.kill();
  }

  async #prepare() {
    this.folder = mkdtempSync(join(tmpdir(), 'sw-rabbit-'));
    this.#epmdPort = await freePort();
    const epmd = (this.#epmd = new Service(EPMD, ['-port', `${this.#epmdPort}`, '-address', '127.0.0.1']));
    await until(() => epmd.checkAlive() && isListening(this.#epmdPort));
    this.port = await freePort();
    const keep = (name: string, text: string) => {
      writeFileSync(join(this.folder, name), text);
      return join(this.folder, name);
    };
    const lines = [`listeners.tcp.1 = 127.0.0.1:${this.port}`, ...(await this.config(keep))];
    keep('rabbitmq.conf', `${lines.join('\n')}\n`);
    keep('plugins', '[].\n');
  }
}

/** Call it in a `describe`: a RabbitMQ for all of that suite, which is skipped if there is no rabbitmq-server. */
export function useRabbit(config?: Configure) {
  const server = new RabbitServer(config);
  needProgram(PROGRAM && EPMD, 'rabbitmq-server', 'rabbitmq');
  before(() => PROGRAM && EPMD && server.start());
  after(() => server.stop());
  return server;
}
