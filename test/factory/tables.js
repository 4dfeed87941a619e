/** Helpers for a suite from `describeOn`. Each table is made by the test that uses it, under a name of its own. */
function tablesOn(on) {
  return {
    table: (name, build) => on.db.schema.createTable(name, build),
    count: async (name) => Number((await on.db(name).count({ n: '*' }))[0].n),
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

module.exports = { belongsTo, distinct, tablesOn };
