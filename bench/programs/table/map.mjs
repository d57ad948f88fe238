import { onTurn, options } from '../measure.mjs';
import { driver, keyOf, rowOf } from './drive.mjs';

const map = new Map();
map.incr = (key, column) => ++map.get(key)[column];
for (let index = 0; index < options.rows; index++) map.set(keyOf(index), rowOf(keyOf(index)));
onTurn(driver(map, 0));
