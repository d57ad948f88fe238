import { SwooleError } from '../../core/errors.js';
import type { Logger } from '../../core/logger.js';
import { openAmqp } from '../amqp/driver.js';
import type { BrokerSettings, Driver, Notice } from '../driver.js';
import { RedisDriver } from '../redis/driver.js';
import { findPeer, peerFor } from './peer.js';

/** `Jobs` imports this file only if it has a broker. It returns at once, and connects when first called. */
export function openBroker(
  settings: BrokerSettings,
  notify: (notice: Notice) => void,
  logger: Logger,
): Driver {
  for (const name of ['driver', 'store'] as const) {
    const url = settings[name];
    if (url === undefined) continue;
    if (!URL.canParse(url)) {
      const message = `The setting ${name} is no valid URL. Percent-encode any special character in its password.`;
      throw new SwooleError('ERR_INVALID_SETTING', message);
    }
    findPeer(peerFor(url));
  }
  return settings.driver.startsWith('amqp')
    ? openAmqp(settings, notify, logger)
    : new RedisDriver(settings, notify, logger);
}
