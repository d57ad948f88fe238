import { serve } from '@hono/node-server';
import { announce } from './answers.mjs';
import app from './hono.mjs';

serve(app, announce);
