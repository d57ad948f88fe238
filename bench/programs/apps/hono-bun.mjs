/* global Bun */
import { announce } from './answers.mjs';
import app from './hono.mjs';

Bun.serve(app);
announce();
