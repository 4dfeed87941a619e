const { setImmediate: nextTurn } = require('node:timers/promises');
const { expect } = require('chai');
const { beginScope, withRollback } = require('knex-sandbox');
const { gate, here, outcome } = require('../support/application');
const { MAIN_DRIVERS, using } = require('../support/databases');
const { describeLibrary, lines, log } = require('../support/library');
const { rejection } = require('../support/rejection');
const { warningsOf } = require('../support/warnings');

describeLibrary(MAIN_DRIVERS, 'who owns a statement', (on) => {
  const writeAndRead = (db, line) =>
    log(db, line)
      .then(() => nextTurn())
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

  describe('scopes that end out of order', () => {
    afterEach(() => on.db('log').del());

    it('give their failures to the scope that ends them', async () => {
      const outer = await beginScope(on.db);
      const inner = await beginScope(on.db);
      await log(await on.db.transaction(), 'open');
      expect(await outcome(outer.rollback())).to.equal('failed: KNEX_SANDBOX_OPEN_TRANSACTION');
      await warningsOf(() => outcome(inner.rollback()));
    });

    async function overlap(options) {
      const first = await beginScope(on.db, options);
      const second = await beginScope(on.db, { name: `the second test on ${on.client} ${options?.strict}` });
      await first.rollback();
      const written = await outcome(log(on.db, 'second'));
      await second.rollback();
      return [written, await lines(on.db)];
    }

    it('have a later write refused under strict', async () => {
      const warnings = await warningsOf(async () =>
        expect(await overlap({ strict: true })).to.eql(['failed: KNEX_SANDBOX_SCOPE_ORDER', []]),
      );
      expect(warnings.at(-1).message).to.contain('"the second test').and.contain('was rolled back first');
    });

    it('are reported, and leave the work after both alone', async () => {
      const warnings = await warningsOf(async () => expect(await overlap()).to.eql(['ok', ['second']]));
      expect(warnings.map(({ code }) => code)).to.include('KNEX_SANDBOX_SCOPE_ORDER');
      expect(await warningsOf(() => on.db('log').insert({ line: 'later' }))).to.eql([]);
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

    it('name their line when they come from a call that lacks its await', async () => {
      const signUp = async () => void (await on.db('log').insert({ line: 'late' }));
      const line = here(-1);
      const scope = await beginScope(on.db);
      await warningsOf(async () => {
        const [{ message }] = await Promise.all([rejection(scope.run(signUp)), scope.rollback()]);
        expect(message).to.contain(`line: ${line}\n`);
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
      await nextTurn();
      expect(await withRollback(on.db, () => work.then(() => lines(on.db)))).to.eql(['late']);
    });

    it('are not those of a worker that no test started', async () => {
      const start = gate();
      const worker = start.opened.then(() => log(on.db, 'worker'));
      expect(await withRollback(on.db, () => (start.open(), worker.then(() => lines(on.db))))).to.eql(['worker']);
    });
  });
});
