// Time to read SQL: for ordinary statements, and per character as awkward texts grow. Run `npm run build` first.
const { readSql } = require('../dist/sql/read-sql');
const REPETITIVE_TEXTS = require('../test/sql/repetitive-texts');

const ENGINES = ['postgres', 'mysql', 'sqlite'];
const ROUNDS = 5;
const SIZES = [2_000, 20_000];
const STATEMENTS = 10_000;

function nanoseconds(work) {
  const start = process.hrtime.bigint();
  work();
  return Number(process.hrtime.bigint() - start);
}

/** The median of each measure, with their rounds interleaved. */
function medians(measures) {
  const rounds = Array.from({ length: ROUNDS }, () => measures.map((measure) => measure()));
  return measures.map((_, index) => rounds.map((round) => round[index]).sort((a, b) => a - b)[ROUNDS >> 1]);
}

const select = (limit) =>
  `select "u".* from "users" as "u" inner join "posts" on "posts"."user_id" = "u"."id" where "email" = $1 limit ${limit}`;
const perStatement = (texts) => () => nanoseconds(() => texts.forEach((sql) => readSql(sql, 'postgres'))) / STATEMENTS;
const [unseen, seen] = medians([
  perStatement(Array.from({ length: STATEMENTS }, (_, index) => select(index))),
  perStatement(Array(STATEMENTS).fill(select(1))),
]);
console.log(`A select with a join: ${Math.round(unseen)} ns when new, ${Math.round(seen)} ns when repeated.`);

const perCharacter = (sql) => () =>
  nanoseconds(() => ENGINES.forEach((engine) => readSql(sql, engine))) / (sql.length * ENGINES.length);
const rows = Object.entries(REPETITIVE_TEXTS).map(([name, textOf]) => {
  // The padding keeps a short text out of the cache.
  const times = medians(SIZES.map((size) => perCharacter(textOf(size).padEnd(4001))));
  return [name, Object.fromEntries(SIZES.map((size, index) => [`ns/char, ${size} repeats`, Math.round(times[index])]))];
});
console.table(Object.fromEntries(rows));
