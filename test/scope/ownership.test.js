const http = require('node:http');
const { once } = require('node:events');
const { setTimeout: sleep } = require('node:timers/promises');
const { expect } = require('chai');
const { scopeMiddleware, withoutScope, withRollback } = require('knex-sandbox');
const { gate, here, outcome } = require('../support/application');
const { MAIN_DRIVERS, using } = require('../support/databases');
const { describeLibrary, lines, log } = require('../support/library');
const { rejection } = require('../support/rejection');
const { warningsOf } = require('../support/warnings');

describeLibrary(MAIN_DRIVERS, 'who owns a statement', (on) => {
  const writeAndRead = (db, line) =>
    log(db, line)
      .then(() => sleep(2))
      .then(() => lines(db));
  const letters = [...'abcdefgh'];

  describe('concurrent scopes', () => {
    it('see none of the rows of another, also when they outnumber the pool', () =>
      using({ ...on.config, pool: { min: 0, max: on.engine === 'sqlite' ? 1 : 2 } }, async (db) => {
        const seen = await Promise.all(letters.map((letter) => withRollback(db, () => writeAndRead(db, letter))));
        expect(seen).to.eql(letters.map((letter) => [letter]));
      }));

    it('see the rows of the scope around them', () =>
      withRollback(on.db, async () => {
        await log(on.db, 'z');
        const seen = await Promise.all(letters.map((letter) => withRollback(() => writeAndRead(on.db, letter))));
        expect(seen).to.eql(letters.map((letter) => [letter, 'z']));
      }));

    const meeting = (db) => {
      const gates = [gate(), gate()];
      const meet = (n) =>
        withRollback(db, () =>
          log(db, `${n}`)
            .then(gates[n].open)
            .then(() => gates[1 - n].opened)
            .then(() => lines(db)),
        );
      return [meet(0).finally(gates[0].open), meet(1).finally(gates[1].open)];
    };

    if (on.engine === 'sqlite') {
      it('fail clearly if they wait for each other', () =>
        using({ ...on.config, acquireConnectionTimeout: 100 }, async (db) => {
          expect(await Promise.all(meeting(db).map(outcome))).to.eql(['ok', 'failed: KNEX_SANDBOX_NO_TURN']);
        }));
    } else {
      it('really overlap, inside a scope that has only read', () =>
        withRollback(on.db, async () =>
          expect(await lines(on.db).then(() => Promise.all(meeting(on.db)))).to.eql([['0'], ['1']]),
        ));
    }

    it('refuse a statement with no clear owner', async () => {
      const end = gate();
      const tests = [withRollback(on.db, () => end.opened), withRollback(on.db, () => end.opened)];
      await warningsOf(async () =>
        expect(await outcome(log(on.db, 'a'))).to.equal('failed: KNEX_SANDBOX_AMBIGUOUS_SCOPE'),
      );
      end.open();
      await Promise.all(tests);
    });
  });

  describe('late statements', () => {
    async function leaveWork(options) {
      const start = gate();
      let work;
      await withRollback(
        on.db,
        () => void (work = start.opened.then(() => on.db('log').insert({ line: 'late' }))),
        options,
      );
      return () => (start.open(), work);
    }
    const line = here(-5);

    it('do not commit, and name their test and line', async () => {
      const resume = await leaveWork({ name: 'the first test' });
      await warningsOf(async () => {
        const { code, message } = await rejection(resume());
        expect(code).to.equal('KNEX_SANDBOX_LATE_QUERY');
        expect(message).to.contain('"the first test"').and.contain(`line: ${line}\n`).and.contain('insert into');
      });
    });

    it('do not reach or fail the next test', async () => {
      const resume = await leaveWork();
      await warningsOf(async () => {
        const seen = await withRollback(on.db, async () => [await outcome(resume()), await lines(on.db)]);
        expect(seen).to.eql(['failed: KNEX_SANDBOX_LATE_QUERY', []]);
      });
    });

    it("join the next test with lateQueries: 'join', even from between the two", async () => {
      const work = (await leaveWork({ lateQueries: 'join' }))();
      await sleep(20);
      expect(await withRollback(on.db, () => work.then(() => lines(on.db)))).to.eql(['late']);
    });

    it('are not those of a worker that no test started', async () => {
      const start = gate();
      const worker = start.opened.then(() => log(on.db, 'worker'));
      expect(await withRollback(on.db, () => (start.open(), worker.then(() => lines(on.db))))).to.eql(['worker']);
    });
  });

  describe('an HTTP server in the process', () => {
    const servers = [];
    async function listen(middleware = (_request, _response, next) => next()) {
      const server = http.createServer((request, response) =>
        middleware(request, response, () => {
          let body = '';
          request.on('data', (chunk) => (body += chunk));
          request.on('end', async () =>
            response.end(JSON.stringify(await writeAndRead(on.db, body).catch(({ code }) => code))),
          );
        }),
      );
      servers.push(server);
      await once(server.listen(0, '127.0.0.1'), 'listening');
      return async (body, headers) =>
        (await fetch(`http://127.0.0.1:${server.address().port}`, { method: 'POST', body, headers })).json();
    }
    after(() => servers.forEach((server) => server.close().closeAllConnections()));

    const places = {
      'before any test': listen,
      'in an earlier test': () => withRollback(on.db, () => listen()),
      'outside the scope': () => withoutScope(listen),
    };
    for (const [place, start] of Object.entries(places)) {
      it(`serves the running test when started ${place}`, async () => {
        const post = await start();
        for (const letter of 'abc')
          expect(await withRollback(on.db, () => log(on.db, 'z').then(() => post(letter)))).to.eql([letter, 'z']);
      });
    }

    it('serves the concurrent test that started it', async () => {
      const seen = await Promise.all(
        ['a', 'b'].map((letter) => withRollback(on.db, async () => (await listen())(letter))),
      );
      expect(seen).to.eql([['a'], ['b']]);
    });

    it('does not guess when another concurrent test calls it', async () => {
      const [started, end] = [gate(), gate()];
      const starter = withRollback(on.db, () =>
        listen()
          .then(started.open)
          .then(() => end.opened),
      );
      await warningsOf(async () =>
        expect(await withRollback(on.db, async () => (await started.opened)('a'))).to.equal(
          'KNEX_SANDBOX_AMBIGUOUS_SCOPE',
        ),
      );
      end.open();
      await starter;
    });

    it('routes by token, and refuses an unknown one', async () => {
      const post = await listen(scopeMiddleware());
      const seen = await Promise.all(
        letters.map((letter) => withRollback(on.db, ({ token }) => post(letter, { 'x-knex-sandbox': token }))),
      );
      expect(seen).to.eql(letters.map((letter) => [letter]));
      const ended = await withRollback(on.db, ({ token }) => token);
      expect(await post('a', { 'x-knex-sandbox': ended })).to.include({ code: 'KNEX_SANDBOX_UNKNOWN_TOKEN' });
    });
  });
});
