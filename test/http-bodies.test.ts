import assert from 'node:assert/strict';
import { readdirSync, readFileSync } from 'node:fs';
import { buffer } from 'node:stream/consumers';
import { brotliCompressSync, constants, deflateRawSync, deflateSync, gzipSync } from 'node:zlib';
import { Busboy } from '@fastify/busboy';
import fc from 'fast-check';
import type { Request, UploadedFile } from 'swoole-node';
import { fromFetch } from 'swoole-node/adapters';
import { head, multipart, MULTIPART, noise, readReply, serve } from './http/harness.js';
import { tempFolder } from './support/scratch.js';
import { launchServer, rawClient } from './support/server.js';
import { until } from './support/wait.js';

// In this file a string that is sent has one character for each byte.
const MiB = 1024 * 1024;
const FORM = 'application/x-www-form-urlencoded';
const OCTETS = 'application/octet-stream';
const bytes = (data: string | Buffer) => (typeof data === 'string' ? Buffer.from(data, 'latin1') : data);
const utf8 = (text: string) => Buffer.from(text).toString('latin1');
const utf16le = (text: string) => Buffer.from(text, 'utf16le').toString('latin1');
const utf16be = (text: string) => Buffer.from(text, 'utf16le').swap16().toString('latin1');
const typed = (names: string, type: string) => `${names}\r\nContent-Type: ${type}`;
const file = (name: string, content: string, type = OCTETS) => ({ name, type, content });
/** 中文 */
const GBK = '\xd6\xd0\xce\xc4';
const CODINGS = [
  ['gzip', gzipSync],
  ['X-Gzip', gzipSync],
  ['deflate', deflateSync],
  ['deflate', deflateRawSync],
  ['br', (data: Buffer) => brotliCompressSync(data, { params: { [constants.BROTLI_PARAM_QUALITY]: 1 } })],
  ['identity, gzip', gzipSync],
] as const;

function describeFile({ name, type, size, tmp_name }: UploadedFile) {
  const content = readFileSync(tmp_name, 'latin1');
  assert.equal(size, content.length);
  return { name, type, content };
}

const describeFiles = ({ files }: Request) =>
  Object.fromEntries(Object.entries(files).map(([name, some]) => [name, [some].flat().map(describeFile)]));

const READERS: Record<string, (request: Request) => unknown> = {
  post: (request) => request.post,
  files: describeFiles,
  form: (request) => ({ post: request.post, files: describeFiles(request) }),
  text: (request) => request.text(),
  json: (request) => request.json(),
  raw: (request) => request.rawContent().toString('latin1'),
  stream: async (request) => (await buffer(request.stream())).toString('latin1'),
};

/** A server that answers with what one of the readers gives. */
async function serveReaders(settings = {}) {
  const folder = tempFolder();
  const server = await serve(
    async (request, response) => response.json(await READERS[request.path.slice(1)](request)),
    { uploadTmpDir: folder, ...settings },
  );
  const post = (reader: string, body: string | Buffer, type = 'text/plain', coding?: string) =>
    fetch(`${server.url}/${reader}`, {
      method: 'POST',
      body: bytes(body),
      headers: { 'content-type': type, ...(coding && { 'content-encoding': coding }) },
    });
  type Sent = Parameters<typeof post>;
  return {
    ...{ ...server, post, folder },
    emptied: () => until(() => readdirSync(folder).length === 0),
    async read(...sent: Sent) {
      const reply = await post(...sent);
      const text = await reply.text();
      assert.equal(reply.status, 200, text);
      return JSON.parse(text);
    },
    async refuses(status: number, cause: RegExp, ...sent: Sent) {
      const reply = await post(...sent);
      assert.match(await reply.text(), cause);
      assert.deepEqual([reply.status, server.errors], [status, []]);
      return reply;
    },
    /** Sends a multipart body in chunks of these sizes, taken by turns. */
    async readInPieces(body: string, sizes: number[], ...fields: string[]) {
      let text = head('POST /form', `Content-Type: ${MULTIPART}`, 'Transfer-Encoding: chunked', ...fields);
      for (let at = 0, turn = 0; at < body.length; turn++) {
        const piece = body.slice(at, (at += sizes[turn % sizes.length]));
        text += `${piece.length.toString(16)}\r\n${piece}\r\n`;
      }
      const client = await server.send(`${text}0\r\n\r\n`);
      const reply = await readReply(client);
      client.socket.destroy();
      assert.equal(reply.status, 200, reply.body);
      return JSON.parse(reply.body);
    },
  };
}

describe('The charset of a body', () => {
  const TEXTS = [
    ['ISO-8859-1', 'M\xfcller', 'Müller'],
    ['"latin1"', '\xff\x80 \x93a\x94', 'ÿ€ “a”'],
    ['windows-1252', '\x80', '€'],
    ['windows-1251', '\xc4\xe0', 'Да'],
    ['GBK', GBK, '中文'],
    ['gb2312', '\x94\x39\xfc\x36', '😀'],
    ['Shift_JIS', '\x95\x5c', '表'],
    ['ISO-2022-JP', '\x1b$B$"\x1b(B', 'あ'],
    ['EUC-KR', '\xc7\xd1', '한'],
    ['Big5', '\xa4\xa4', '中'],
    ['UTF-8', utf8('é\ufffd'), 'é\ufffd'],
    ['us-ascii', utf8('é'), 'é'],
  ];
  const escape = (text: string) => bytes(text).toString('hex').replace(/../g, '%$&');

  it('is that of its Content-Type, or of the field _charset_', async () => {
    const { read } = await serveReaders();
    for (const [label, sent, text] of TEXTS) {
      const pair = `${escape(sent)}=${escape(sent)}`;
      const _charset_ = label.replaceAll('"', '');
      assert.equal(await read('text', sent, `text/plain; charset=${label}`), text);
      assert.deepEqual(await read('json', `["${sent}"]`, `application/json;Charset=${label}`), [text]);
      assert.deepEqual(await read('post', pair, `${FORM}; charset=${label}`), { [text]: text });
      assert.deepEqual(await read('post', `${pair}&_charset_=${_charset_}`, FORM), {
        [text]: text,
        _charset_,
      });
    }
    assert.deepEqual(await read('post', 'n=M\xfcller', `${FORM}; charset=ISO-8859-1`), { n: 'Müller' });
    assert.equal((await read('post', '_charset_=GBK&n=%C3%A9', `${FORM}; charset=UTF-8`)).n, 'é');
    assert.equal((await read('post', '_charset_=&n=%C3%A9', FORM)).n, 'é');
    assert.equal((await read('post', '_charset_=UTF-16&n=%C3%A9', FORM)).n, 'é');
  });

  it('is that of its byte-order mark above all, and may be UTF-16', async () => {
    const { read } = await serveReaders();
    for (const encode of [utf8, utf16le, utf16be]) {
      for (const parameter of ['', '; charset=ISO-8859-1', '; charset=utf-16']) {
        assert.equal(await read('text', encode('\ufeffé😀'), `text/plain${parameter}`), 'é😀');
        assert.deepEqual(await read('json', encode('\ufeff["é"]'), `application/json${parameter}`), ['é']);
        assert.deepEqual(await read('post', encode('\ufeffa=é&b=%C3%A9'), FORM + parameter), {
          a: 'é',
          b: 'é',
        });
      }
    }
    assert.deepEqual(await read('json', utf16be('["é"]'), 'application/json; charset=UTF-16BE'), ['é']);
    assert.deepEqual(await read('post', utf16le('中=é'), `${FORM}; charset=UTF-16LE`), { 中: 'é' });
  });

  it('is that of an XML declaration, where nothing else says why it is not UTF-8', async () => {
    const { read } = await serveReaders();
    const declaration = '<?xml version="1.0" encoding="GBK"?>';
    assert.equal(await read('text', `${declaration}<a>${GBK}</a>`, 'text/xml'), `${declaration}<a>中文</a>`);
  });

  it('is otherwise UTF-8, in which U+FFFD is a character like any other', async () => {
    const { read } = await serveReaders();
    assert.equal(await read('text', utf8('a\ufffd')), 'a\ufffd');
    assert.deepEqual(await read('post', '%EF%BF%BD=%EF%BF%BD', FORM), { '\ufffd': '\ufffd' });
  });

  it('gets 400 and the cause if the bytes do not fit it', async () => {
    const { refuses, read } = await serveReaders();
    await refuses(400, /field 'n' is not valid UTF-8.*declare the charset/, 'post', 'a=1&n=M%FCller', FORM);
    await refuses(400, /field 'M\ufffd' is not valid UTF-8/, 'post', 'M%FC=1', FORM);
    await refuses(400, /body of the request is not valid UTF-8/, 'text', 'M\xfcller');
    await refuses(400, /not valid UTF-8/, 'json', '"\xfc"', 'application/json; charset=utf-8');
    await refuses(400, /not valid UTF-8/, 'text', `${utf8('\ufffd')}\xc3`);
    await refuses(400, /cannot be read as gbk/, 'text', '\xd6', 'text/plain; charset=GBK');
    assert.equal(await read('text', GBK, 'text/plain; charset=GBK'), '中文');
    await refuses(400, /cannot be read as utf-16le/, 'text', '\xff\xfea');
    for (const encode of [utf16le, utf16be]) {
      await refuses(400, /UTF-16/, 'json', encode('[1]'));
      await refuses(400, /UTF-16/, 'post', encode('a=1'), FORM);
    }
  });

  it('gives the right character or a 400 where Node lacks part of a charset', async () => {
    const { post } = await serveReaders();
    assert.match(await (await post('text', '\x8c\x63', 'text/plain; charset=euc-kr')).text(), /"똠"|euc-kr/);
    assert.match(await (await post('text', '\x88\x66', 'text/plain; charset=big5')).text(), /"Ê"|big5/);
  });

  it('gets 415 if it is unknown, but only where text is read', async () => {
    const { refuses, read } = await serveReaders();
    for (const reader of ['text', 'json', 'post'])
      await refuses(415, /charset 'klingon' is not supported/, reader, '1', `${FORM}; charset=klingon`);
    await refuses(415, /'klingon'/, 'post', '_charset_=klingon', FORM);
    await refuses(415, /'utf-32'/, 'text', '\xff\xfe\0\0a\0\0\0');
    assert.equal(await read('raw', '\xfc', `${FORM}; charset=klingon`), '\xfc');
    assert.deepEqual(await read('post', '\xfc', 'text/plain; charset=klingon'), {});
  });

  it('is quoted in a refusal as short, plain text', async () => {
    const { refuses } = await serveReaders();
    const name = `%3Cscript%3E%0D%0A%1B${'a'.repeat(9000)}`;
    const cause = /^Bad Request\nThe field '<script>\\r\\n\\x1Ba{1,60}'.{1,140}\n$/;
    const { headers } = await refuses(400, cause, 'post', `${name}=%FF`, FORM);
    assert.deepEqual(
      [headers.get('content-type'), headers.get('x-content-type-options')],
      ['text/plain; charset=utf-8', 'nosniff'],
    );
    await refuses(
      400,
      /^Bad Request\n.* is not JSON: \P{Cc}{1,200}\n$/u,
      'json',
      `\x1b\n${'a'.repeat(9000)}`,
    );
  });
});

describe('A query or a cookie that is not UTF-8', () => {
  const serveOne = (map: 'get' | 'cookie') =>
    serve((request, response) => response.json(request[map][request.header.key]));

  it('fails only the request that reads that parameter', async () => {
    const { ask, errors } = await serveOne('get');
    const read = async (key: string, query = 'page=%C3%A9&utm=M%FCller&%FC=1&r=1&r=%FC&ok=%EF%BF%BD') => {
      const { status, body } = await ask(`/?${query}`, { key });
      return `${status} ${body}`;
    };
    assert.equal(await read('page'), '200 "é"');
    assert.equal(await read('ok'), '200 "\ufffd"');
    assert.match(await read('utm'), /^400 .*query parameter 'utm' is not valid UTF-8/s);
    assert.match(await read('r'), /^400 /);
    assert.equal(await read('q', 'q=%D6%D0&_charset_=GBK'), '200 "中"');
    assert.equal(await read('q', 'q=1&_charset_=klingon'), '200 "1"');
    assert.deepEqual(errors, []);
  });

  it('fails only the request that reads that cookie', async () => {
    const { send } = await serveOne('cookie');
    const read = async (key: string) => {
      const cookie = `Cookie: old=M%FCller; raw=\xfc; \xfc=1; id=${utf8('à')} ; ok=%EF%BF%BD`;
      const { status, body } = await readReply(await send(head('GET /', cookie, `Key: ${key}`)));
      return `${status} ${body}`;
    };
    assert.equal(await read('id'), '200 "à"');
    assert.equal(await read('ok'), '200 "\ufffd"');
    assert.match(await read('old'), /^400 .*cookie 'old' is not valid UTF-8/s);
    assert.match(await read('raw'), /^400 .*cookie 'raw'/s);
  });
});

describe('The Content-Encoding of a body', () => {
  it('is undone for post, text() and json(), and not for rawContent() or stream()', async () => {
    const { read } = await serveReaders();
    for (const [coding, compress] of [...CODINGS, ['identity', (data: Buffer) => data] as const]) {
      const json = compress(bytes(utf8('["é"]')));
      const form = compress(bytes('n=M%FCller'));
      assert.deepEqual(await read('post', form, `${FORM}; charset=latin1`, coding), { n: 'Müller' });
      assert.deepEqual(await read('json', json, 'application/json', coding), ['é']);
      assert.equal(await read('text', json, 'text/plain', coding), '["é"]');
      assert.equal(await read('text', '', 'text/plain', coding), '');
      for (const reader of ['raw', 'stream'])
        assert.equal(await read(reader, json, 'application/json', coding), json.toString('latin1'));
    }
  });

  it('has packageMaxLength applied to the result', async () => {
    const { read, refuses } = await serveReaders({ packageMaxLength: 100_000 });
    for (const [coding, compress] of CODINGS) {
      const sized = (size: number) =>
        ['text', compress(Buffer.alloc(size, 'a')), 'text/plain', coding] as const;
      assert.equal((await read(...sized(100_000))).length, 100_000);
      await refuses(413, /packageMaxLength once it is decompressed/, ...sized(100_001));
    }
  });

  it('gets 400 for damaged data, and 415 if it is unknown and the body is decoded', async () => {
    const { read, refuses } = await serveReaders();
    for (const [coding, compress] of CODINGS) {
      const whole = compress(bytes('a=1&b=2')).toString('latin1');
      for (const body of [whole.slice(0, -2), `${whole}more`, 'a=1&b=2'])
        await refuses(400, /is not valid (gzip|deflate|br) data/, 'post', body, FORM, coding);
    }
    for (const coding of ['compress', 'gzip, br']) {
      for (const reader of ['post', 'text', 'json']) {
        const { headers } = await refuses(
          415,
          RegExp(`'${coding}' is not supported`),
          reader,
          '1',
          FORM,
          coding,
        );
        assert.equal(headers.get('accept-encoding'), 'gzip, deflate, br');
      }
      assert.equal(await read('raw', '1', FORM, coding), '1');
    }
  });

  it("is left to the handler in the Fetch adapter's Request, as is the charset", async () => {
    const { url } = await serve(fromFetch(async (request) => Response.json(await request.text())));
    const headers = { 'content-type': 'text/plain; charset=latin1', 'content-encoding': 'compress' };
    const reply = await fetch(url, { method: 'POST', body: bytes('M\xfc'), headers });
    assert.equal(await reply.json(), 'M\ufffd');
  });
});

for (const [mode, uploadMaxFilesize] of [
  ['buffered', 0],
  ['spooled', 8 * MiB],
] as const) {
  describe(`Multipart bodies, ${mode}`, () => {
    const serveForms = () => serveReaders({ uploadMaxFilesize });

    it('decodes values, names and filenames in the charset of the form', async () => {
      const { read } = await serveForms();
      const parts: [string, string][] = [
        [`name="${GBK}"`, GBK],
        [`name="f${GBK}"; filename="${GBK}\x95\x5c.txt"`, GBK],
      ];
      const files = { f中文: [file('中文昞.txt', GBK)] };
      assert.deepEqual(await read('form', multipart(...parts), `${MULTIPART}; charset=GBK`), {
        post: { 中文: '中文' },
        files,
      });
      assert.deepEqual(await read('form', multipart(...parts, ['name="_charset_"', 'GBK']), MULTIPART), {
        post: { 中文: '中文', _charset_: 'GBK' },
        files,
      });
    });

    it('lets a part declare its own charset', async () => {
      const { read } = await serveForms();
      const latin1 = 'text/plain; charset=ISO-8859-1';
      const body = multipart(
        [typed(`name="${utf8('é')}"`, latin1), '\x80\xfc'],
        [typed('name="\xfc"', latin1), ''],
        [typed('name=wide', 'text/plain; charset=UTF-16BE'), utf16be('é')],
        ['name=marked', utf16le('\ufeffé')],
        [`name=${utf8('à')}`, utf8('\ufffd')],
        ["name*=UTF-8''%C3%B1", '1'],
        ["name=f; filename*=ISO-8859-1'de'M%FCller", ''],
        [typed("name=f; filename=plain; filename*=klingon''a", 'image/png; charset=binary'), '\xff'],
      );
      assert.deepEqual(await read('form', body, MULTIPART), {
        post: { é: '€ü', ü: '', wide: 'é', marked: 'é', à: '\ufffd', ñ: '1' },
        files: { f: [file('Müller', ''), file('plain', '\xff', 'image/png; charset=binary')] },
      });
      const mixed = multipart([typed('name=a', latin1), '\xfc'], ['name=b', GBK]);
      assert.deepEqual(await read('post', mixed, `${MULTIPART}; charset=GBK`), { a: 'ü', b: '中文' });
    });

    it('refuses text that it cannot decode when that text is read', async () => {
      const { read, refuses, emptied } = await serveForms();
      const badValue = multipart(['name=n', 'M\xfcller'], ['name=f; filename=a', '1']);
      await refuses(400, /field 'n' is not valid UTF-8/, 'post', badValue, MULTIPART);
      assert.deepEqual(await read('files', badValue, MULTIPART), { f: [file('a', '1')] });
      const badFilename = multipart(['name=n', '1'], ['name=f; filename="\xfc.txt"', '1']);
      await refuses(400, /name '\ufffd.txt' in the form is not valid UTF-8/, 'files', badFilename, MULTIPART);
      assert.deepEqual(await read('post', badFilename, MULTIPART), { n: '1' });
      for (const part of [
        ['name=_charset_', 'klingon'],
        [typed('name=a', 'text/plain; charset=klingon'), '1'],
      ] as [string, string][])
        await refuses(415, /'klingon'/, 'post', multipart(part), MULTIPART);
      await emptied();
    });

    it('makes a file of a binary part without a filename, and keeps text in post', async () => {
      const { read, emptied } = await serveForms();
      const body = multipart(
        [typed('name=blob', OCTETS), '\xff\xfe\0\x80'],
        [typed('name=image', 'image/png'), '\x89PNG'],
        [typed('name=both', OCTETS), utf8('é')],
        [typed('name=json', 'application/json'), '{}'],
        [typed('name=query', 'application/graphql'), utf8('{é}')],
      );
      assert.deepEqual(await read('form', body, MULTIPART), {
        post: { both: 'é', json: '{}', query: '{é}' },
        files: {
          blob: [file('', '\xff\xfe\0\x80')],
          image: [file('', '\x89PNG', 'image/png')],
          both: [file('', utf8('é'))],
        },
      });
      await emptied();
    });

    it('loses no part after one without content, a folded header or a byte-order mark', async () => {
      const { readInPieces } = await serveForms();
      const part = (names: string, rest: string) =>
        `--B\r\nContent-Disposition: form-data; ${names}\r\n${rest}`;
      const body = [
        utf8('\ufeff'),
        part('name=a', '\r\n'),
        part('name=b', '\r\n2\r\n'),
        part('name=c', ''),
        part('name=f;\r\n\tfilename=empty', '\r\n'),
        part('name=d', '\r\n\r\n\r\n'),
        part('name=e', '\r\n'),
        '--B--',
      ].join('');
      for (const size of [1, 2, 3, 5, 7, 1000]) {
        assert.deepEqual(await readInPieces(body, [size]), {
          post: { a: '', b: '2', c: '', d: '\r\n', e: '' },
          files: { f: [file('empty', '')] },
        });
      }
    });

    it('refuses a part whose content would pass for headers, and names line ends as a cause', async () => {
      const { refuses } = await serveForms();
      const whole = multipart(['name=a', '1'], ['name=b', '2']);
      for (const separator of ['\r\n', '\n\n', '\r\n\n', '\n\r\n', '\n\n1\r\n\r\n'])
        await refuses(400, /CRLF and an empty line/, 'post', whole.replace('\r\n\r\n', separator), MULTIPART);
      await refuses(400, /CRLF/, 'post', whole.replaceAll('\r', ''), MULTIPART);
      await refuses(400, /boundary that its Content-Type names/, 'post', whole, `${MULTIPART}C`);
    });

    it('decompresses a form, however it is cut', async () => {
      const { read, readInPieces, emptied } = await serveForms();
      const form = (content: string) => bytes(multipart(['name=f; filename=a', content], ['name=n', '1']));
      const expected = (content: string) => ({ post: { n: '1' }, files: { f: [file('a', content)] } });
      const large = noise(MiB).toString('latin1');
      for (const [coding, compress] of CODINGS) {
        assert.deepEqual(await read('form', compress(form(large)), MULTIPART, coding), expected(large));
        const small = compress(form('abc')).toString('latin1');
        assert.deepEqual(await readInPieces(small, [1], `Content-Encoding: ${coding}`), expected('abc'));
      }
      await emptied();
    });

    it('refuses a compressed form that is too large, damaged or of an unknown coding', async () => {
      const { refuses, emptied } = await serveForms();
      const form = (size: number) => bytes(multipart(['name=f; filename=a', 'a'.repeat(size)]));
      const limit = RegExp(`${uploadMaxFilesize ? 'uploadMaxFilesize' : 'packageMaxLength'} once`);
      for (const [coding, compress] of CODINGS) {
        await refuses(413, limit, 'files', compress(form(8 * MiB)), MULTIPART, coding);
        const whole = compress(form(99)).toString('latin1');
        for (const body of [whole.slice(0, -2), `${whole}more`, 'a'])
          await refuses(400, /is not valid \w+ data/, 'files', body, MULTIPART, coding);
        await refuses(400, /last boundary/, 'files', compress(form(99).subarray(0, -9)), MULTIPART, coding);
      }
      const { headers } = await refuses(415, /'compress'/, 'files', form(1), MULTIPART, 'compress');
      assert.equal(headers.get('accept-encoding'), 'gzip, deflate, br');
      await emptied();
    });

    it('reads generated forms as @fastify/busboy does', async () => {
      const { readInPieces } = await serveForms();
      const joined = (...pieces: string[]) =>
        fc.array(fc.constantFrom(...pieces), { maxLength: 8 }).map((some) => some.join(''));
      const name = joined('a', 'b', ' ', ';', '=', utf8('à'), utf8('名')).map((rest) => `n${rest}`);
      const pieces = ['a', '\r\n', '\r', '\n', '-', 'x--B', '\r\n--C', '"', utf8('é'), utf8('\ufffd')];
      const [text, binary] = [
        joined(...pieces),
        joined(...pieces, '\0', '\x80').map((rest) => `\xff${rest}`),
      ];
      const part = fc.oneof(
        fc.record({ name, content: text }),
        fc.record({ name, content: text, type: fc.constantFrom('text/plain', 'application/json') }),
        fc.record({ name, content: joined('a', '\xfc'), type: fc.constant('text/plain; charset=latin1') }),
        fc.record({ name, content: binary, type: fc.constant(OCTETS) }),
        fc.record({ name, filename: name, content: fc.oneof(text, binary), type: fc.constant('image/png') }),
      );
      const write = (one: { name: string; content: string; filename?: string; type?: string }) =>
        [
          '--B',
          `Content-Disposition: form-data; name="${one.name}"${one.filename ? `; filename="${one.filename}"` : ''}`,
          ...(one.type ? [`Content-Type: ${one.type}`] : []),
          `\r\n${one.content}\r\n`,
        ].join('\r\n');
      const forms = fc
        .tuple(fc.constantFrom('', 'preamble\r\n'), fc.array(part, { minLength: 1, maxLength: 6 }))
        .map(([preamble, parts]) => `${preamble}${parts.map(write).join('')}--B--\r\n`);
      const sizes = fc.array(fc.integer({ min: 1, max: 90 }), { minLength: 1 });
      const property = fc.asyncProperty(forms, sizes, async (body, sizes) =>
        assert.deepEqual(await readInPieces(body, sizes), await readWithBusboy(body)),
      );
      await fc.assert(property, { seed: 11, numRuns: 200 });
    });
  });
}

async function readWithBusboy(body: string) {
  const [post, files] = [{}, {}];
  const reading = [];
  const parser = new Busboy({ headers: { 'content-type': MULTIPART } });
  parser.on('field', (name, value) => (post[name] = name in post ? [post[name], value].flat() : value));
  parser.on('file', (name, stream, filename, _encoding, type) => {
    const one = file(filename ?? '', '', type);
    (files[name] ??= []).push(one);
    reading.push(buffer(stream).then((content) => (one.content = content.toString('latin1'))));
  });
  await new Promise((resolve, reject) => parser.on('finish', resolve).on('error', reject).end(bytes(body)));
  await Promise.all(reading);
  return { post, files };
}

describe('Uploads with uploadMaxFilesize', () => {
  it('takes a binary part without a filename past packageMaxLength, but not text', async () => {
    const { read, refuses } = await serveReaders({ uploadMaxFilesize: MiB, packageMaxLength: 1000 });
    const [binary, text] = [noise(200_000).toString('latin1'), utf8('€'.repeat(1000))];
    const body = multipart(
      [typed('name=a', 'image/png'), binary],
      [typed('name=b', OCTETS), text],
      ['name=c', '1'],
    );
    assert.deepEqual(await read('form', body, MULTIPART), {
      post: { c: '1' },
      files: { a: [file('', binary, 'image/png')], b: [file('', text)] },
    });
    const query = multipart([typed('name=a', 'application/graphql'), text]);
    await refuses(413, /packageMaxLength/, 'form', query, MULTIPART);
  });

  it('removes the files of a client that leaves during or after a compressed body', async () => {
    const { send, folder, emptied, errors } = await serveReaders({ uploadMaxFilesize: 1024 * MiB });
    const parts = Array(200).fill(['name=f; filename=a', 'a'.repeat(100_000)]);
    const body = gzipSync(multipart(...parts)).toString('latin1');
    const fields = [`Content-Type: ${MULTIPART}`, 'Content-Encoding: gzip', `Content-Length: ${body.length}`];
    for (const sent of [body.slice(0, -99), body]) {
      const client = await send(head('POST /post', ...fields) + sent);
      await until(() => readdirSync(folder).length > 0);
      client.socket.resetAndDestroy();
      await emptied();
    }
    assert.deepEqual(errors, []);
  });

  it('decompresses in constant memory', async () => {
    const program = await launchServer(
      `const settings = { uploadMaxFilesize: 2 ** 30, uploadTmpDir: ${JSON.stringify(tempFolder())} };
      const server = new HttpServer('127.0.0.1', 0, { ...settings, inProcess: true });
      let peak = 0;
      setInterval(() => (gc(), (peak = Math.max(peak, process.memoryUsage().arrayBuffers))), 25).unref();
      server.on('request', (request, response) => response.json({ size: request.files.f.size, peak }));`,
      { nodeOptions: ['--expose-gc', '--no-concurrent-array-buffer-sweeping'] },
    );
    const [start, end] = multipart(['name=f; filename=a', '|']).split('|');
    // Members of gzip may follow each other.
    const body = Buffer.concat([
      gzipSync(start),
      ...Array(128).fill(gzipSync(Buffer.alloc(MiB))),
      gzipSync(end),
    ]);
    const fields = [`Content-Type: ${MULTIPART}`, 'Content-Encoding: gzip', `Content-Length: ${body.length}`];
    const client = await rawClient(program.port);
    await client.write(Buffer.concat([bytes(head('POST /', ...fields)), body]));
    const { size, peak } = JSON.parse((await readReply(client)).body);
    assert.equal(size, 128 * MiB);
    assert.ok(peak < 16 * MiB, `${peak} bytes`);
  });
});
