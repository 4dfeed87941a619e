// What older servers lack. Each is found by trying it, so that no list of versions can go stale.
const succeeds = (promise) =>
  promise.then(
    () => true,
    () => false,
  );

async function withProbe(db, columns, test = async () => true) {
  if (!(await succeeds(db.raw(`create table feature_probe (${columns})`)))) return false;
  return test().finally(() => db.raw('drop table feature_probe'));
}

const PROBES = {
  // MySQL 5.7 reads a check and drops it.
  checks: (db) =>
    withProbe(db, 'n int check (n > 0)', async () => !(await succeeds(db('feature_probe').insert({ n: 0 })))),
  expressionDefaults: (db) => withProbe(db, 'n int default (1 + 1)'),
  negativeScales: (db) => withProbe(db, 'n numeric(2, -3)'),
};

const hasFeature = (on, feature) => PROBES[feature](on.db);

/** Skips the running test, which is `this` in a `function`, unless the server has the feature. */
async function skipWithout(test, on, feature) {
  if (!(await hasFeature(on, feature))) test.skip();
}

module.exports = { hasFeature, skipWithout };
