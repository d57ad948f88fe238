import { bodyParser } from '@koa/bodyparser';
import Koa from 'koa';
import { address, announce, receipt, user } from './answers.mjs';

const parseBody = bodyParser();
const app = new Koa();
app.use(async (ctx) => {
  if (ctx.method === 'POST') await parseBody(ctx, () => (ctx.body = receipt(ctx.request.body)));
  else ctx.body = user(ctx.path.slice('/users/'.length));
});
app.listen(address, announce);
