const { once } = require('node:events');
const http = require('node:http');
const net = require('node:net');
const os = require('node:os');
const path = require('node:path');
const { text } = require('node:stream/consumers');
const { expect } = require('chai');
const express = require('express');
const { beginScope, recordQueries, scopeMiddleware, withoutScope, withRollback } = require('knex-sandbox');
const supertest = require('supertest');
const { gate } = require('../support/application');
const { describeLibrary, lines, log } = require('../support/library');
const { warningsOf } = require('../support/warnings');

const LATE = 'KNEX_SANDBOX_LATE_QUERY';

describeLibrary(['sqlite3', 'pg'], 'an HTTP server in the process', (on) => {
  const servers = [];
  const keepAlive = new http.Agent({ keepAlive: true, maxSockets: 1 });
  after(() => {
    keepAlive.destroy();
    for (const server of servers) server.close().closeAllConnections();
  });

  /** Writes the request's body to the log, in its `end` event, and answers with the log or an error's code. */
  function handle(request, response) {
    let body = '';
    request.on('data', (chunk) => (body += chunk));
    request.on('end', async () => {
      const answer = await log(on.db, body).then(
        () => lines(on.db),
        ({ code }) => code,
      );
      response.end(JSON.stringify(answer));
    });
  }

  async function listen(handler = handle, ...address) {
    const server = http.createServer(handler);
    servers.push(server);
    await once(server.listen(...(address.length > 0 ? address : [0, '127.0.0.1'])), 'listening');
    return server;
  }

  const urlOf = (server) => `http://127.0.0.1:${server.address().port}/`;
  const viaHttp = (options) => (server, body) =>
    new Promise((resolve, reject) => {
      const request = http.request(urlOf(server), { method: 'POST', ...options }, (response) =>
        resolve(text(response).then(JSON.parse)),
      );
      request.on('error', reject).end(body);
    });
  const post = async (server, body, init) => (await fetch(urlOf(server), { method: 'POST', body, ...init })).json();
  const CLIENTS = {
    fetch: post,
    'http, on a new socket': viaHttp({ agent: false }),
    'http, on one kept socket': viaHttp({ agent: keepAlive }),
    supertest: async (server, body) => JSON.parse((await supertest(server).post('/').send(body)).text),
  };

  /** A bare socket is as unknown to us as another process. */
  async function postAsStranger(server, body, header = '') {
    const socket = net.connect(server.address().port, '127.0.0.1');
    socket.write(`POST / HTTP/1.0\r\n${header}content-length: ${body.length}\r\n\r\n${body}`);
    return JSON.parse((await text(socket)).split('\r\n\r\n')[1]);
  }

  const PLACES = {
    'before any test': listen,
    'in an earlier test': () => withRollback(on.db, () => listen()),
    'outside the scope': () => withoutScope(listen),
  };
  for (const [place, start] of Object.entries(PLACES)) {
    it(`serves the running test when started ${place}`, async () => {
      const server = await start();
      for (const send of [...Object.values(CLIENTS), postAsStranger]) {
        for (const letter of 'ab') {
          const seen = await withRollback(on.db, () => log(on.db, 'z').then(() => send(server, letter)));
          expect(seen).to.eql([letter, 'z']);
        }
      }
    });
  }

  for (const [name, send] of Object.entries(CLIENTS)) {
    it(`serves each of several concurrent tests that call it with ${name}`, async () => {
      const server = await listen();
      const seen = await Promise.all([...'abc'].map((letter) => withRollback(on.db, () => send(server, letter))));
      expect(seen).to.eql([['a'], ['b'], ['c']]);
    });

    it(`refuses the work of a request that its test did not await, sent with ${name}`, async () => {
      const server = await listen();
      const leave = () => withRollback(on.db, () => ({ answer: send(server, 'late') }));
      await warningsOf(async () => {
        expect(await (await leave()).answer).to.equal(LATE);
        const { answer } = await leave();
        expect(await withRollback(on.db, async () => [await answer, await lines(on.db)])).to.eql([LATE, []]);
      });
    });
  }

  it('takes a request for that of the scope that hooks had open when it was sent', async () => {
    const server = await listen();
    for (const send of [post, viaHttp({})]) {
      const scope = await beginScope(on.db);
      const answer = send(server, 'late');
      await warningsOf(async () => expect(await scope.rollback().then(() => answer)).to.equal(LATE));
    }
  });

  it('knows the sender on a Unix socket', async () => {
    const socketPath = path.join(os.tmpdir(), `sandbox-${process.pid}-${on.client}.sock`);
    const server = await listen(handle, socketPath);
    const send = () => viaHttp({ socketPath })({ address: () => ({ port: 80 }) }, 'late');
    const { answer } = await withRollback(on.db, () => ({ answer: send() }));
    await warningsOf(async () => expect(await answer).to.equal(LATE));
    server.close();
  });

  it("does not take a request from the queue of fetch's pool for an earlier test's", async () => {
    const server = await listen();
    await withRollback(on.db, () => post(server, 'a'));
    const global = (version) => globalThis[Symbol.for(`undici.globalDispatcher.${version}`)];
    const dispatcher = new (global(2) ?? global(1)).constructor({ connections: 1 });
    const twice = () => Promise.all([...'ab'].map((letter) => post(server, letter, { dispatcher })));
    for (let n = 0; n < 2; n++) expect(await withRollback(on.db, twice)).to.eql([['a'], ['a', 'b']]);
    await dispatcher.close();
  });

  it('follows a request through Express, its body parser and a second server', async () => {
    const backend = await listen();
    const app = express().use(express.text());
    app.post('/', async (request, response) => response.json(await post(backend, request.body)));
    const send = async (letter) => (await supertest(app).post('/').type('text').send(letter)).body;
    expect(await Promise.all([...'ab'].map((letter) => withRollback(on.db, () => send(letter))))).to.eql([
      ['a'],
      ['b'],
    ]);
  });

  it('records a request for the one of two concurrent recordings that sent it', async () => {
    const server = await listen();
    const record = async (letter) => (await recordQueries(() => post(server, letter))).queries[0].bindings;
    expect(await withRollback(on.db, () => Promise.all([record('a'), record('b')]))).to.eql([['a'], ['b']]);
  });

  it('commits a request that was sent in withoutScope', async () => {
    const server = await listen();
    await withRollback(on.db, () => withoutScope(() => post(server, 'real')));
    expect(await on.db('log').del()).to.equal(1);
  });

  it('serves a stranger in the concurrent test that started it', async () => {
    const test = (letter) => withRollback(on.db, async () => postAsStranger(await listen(), letter));
    expect(await Promise.all([test('a'), test('b')])).to.eql([['a'], ['b']]);
  });

  it("does not guess which concurrent test a stranger's request belongs to", async () => {
    const server = await listen();
    const end = gate();
    const other = withRollback(on.db, () => end.opened);
    let answer;
    await warningsOf(async () => (answer = await withRollback(on.db, () => postAsStranger(server, 'a'))));
    end.open();
    await other;
    expect(answer).to.equal('KNEX_SANDBOX_AMBIGUOUS_SCOPE');
  });

  it('routes by token, and refuses an unknown one', async () => {
    const route = scopeMiddleware();
    const server = await listen((request, response) => route(request, response, () => handle(request, response)));
    const send = (letter, token) => postAsStranger(server, letter, `x-knex-sandbox: ${token}\r\n`);
    const seen = await Promise.all([...'abc'].map((letter) => withRollback(on.db, ({ token }) => send(letter, token))));
    expect(seen).to.eql([['a'], ['b'], ['c']]);
    const ended = await withRollback(on.db, ({ token }) => token);
    expect(await send('a', ended)).to.include({ code: 'KNEX_SANDBOX_UNKNOWN_TOKEN' });
  });
});
