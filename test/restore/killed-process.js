// Runs statements under withRestore, and kills itself just before the restore's nth statement that writes.
const knex = require('knex');
const { withRestore } = require('knex-sandbox');

const { config, statements, step } = JSON.parse(process.argv[2]);
const WRITES = config.client.includes('sqlite')
  ? /^(alter|create|drop|insert|delete|commit)/i
  : /^(alter|create|drop|do '|insert|delete|commit|begin not|set local session|grant|revoke|comment)|setval|lo_put|lo_unlink/i;
let stepsLeft = Infinity;

function afterCreate(connection, done) {
  const method = config.client.includes('sqlite') ? 'exec' : 'query';
  const send = connection[method];
  connection[method] = function (query, ...rest) {
    if (WRITES.test(query.text ?? query.sql ?? query) && stepsLeft-- === 0) process.kill(process.pid, 'SIGKILL');
    return send.call(this, query, ...rest);
  };
  done();
}

const db = knex({ ...config, pool: { min: 1, max: 1, afterCreate } });
void withRestore(db, async () => {
  for (const sql of statements) await db.raw(sql);
  stepsLeft = step;
}).then(() => db.destroy());
