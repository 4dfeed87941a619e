/** Helpers for a suite from `describeOn`. Each table is made by the test that uses it, under a name of its own. */
function tablesOn(on) {
  return {
    table: (name, build) => on.db.schema.createTable(name, build),
    count: async (name) => Number((await on.db(name).count({ n: '*' }))[0].n),
    /** Makes tables that may point at each other: `{ name: [column or constraint, ...] }`. `serial` is a counted primary key. */
    async schema(tables) {
      const serial = { postgres: 'serial', mysql: 'int auto_increment', sqlite: 'integer' }[on.engine];
      const isLate = (item) => on.engine !== 'sqlite' && item.startsWith('foreign key');
      for (const [name, items] of Object.entries(tables)) {
        const early = items.filter((item) => !isLate(item));
        await on.db.raw(`create table ${name} (${early.join(', ').replace(' serial', ` ${serial} primary key`)})`);
      }
      for (const [name, items] of Object.entries(tables)) {
        for (const item of items.filter(isLate)) await on.db.raw(`alter table ${name} add ${item}`);
      }
    },
    /** Runs the statements given for this engine. */
    async sql(byEngine) {
      for (const statement of [byEngine[on.engine] ?? byEngine.other ?? []].flat()) await on.db.raw(statement);
    },
  };
}

const distinct = (rows, ...columns) =>
  new Set(rows.map((row) => JSON.stringify(columns.map((c) => String(row[c]))))).size;

/** A required, unsigned key to `parent.id`. */
const belongsTo = (t, column, parent) => t.integer(column).unsigned().notNullable().references('id').inTable(parent);

const key = (columns, parent, targets = 'id') => `foreign key (${columns}) references ${parent} (${targets})`;

module.exports = { belongsTo, distinct, key, tablesOn };
