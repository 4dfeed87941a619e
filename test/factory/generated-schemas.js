// Schemas for the property test. Each column knows how to declare itself, and the database judges the values.
const fc = require('fast-check');

const int = (min, max) => fc.integer({ min, max });
const words = fc.uniqueArray(fc.constantFrom('new', 'Paid', 'on hold', 'x', 'a,b', '(c)', '42', 'é'), { minLength: 1 });
/** `room` is a number of different values that the column is sure to have. */
const column = (label, room, declare) => ({ label, room, declare, [fc.toStringMethod]: () => label });
const plain = (method, room, ...args) =>
  fc.constant(column(`${method}(${args})`, room, (t, name) => t[method](name, ...args)));
const MANY = 1000;

const checkedNumber = fc
  .tuple(
    fc.constantFrom(['integer'], ['bigInteger'], ['decimal', 9, 3], ['double'], ['float']),
    fc.oneof(
      fc.constantFrom(['checkPositive', MANY], ['checkNegative', MANY]),
      fc.tuple(int(-500, 500), int(0, 40)).map(([low, span]) => ['checkBetween', span + 1, [low, low + span]]),
      fc.tuple(int(-90, 0), int(200, 900)).map(([a, b]) => [
        'checkBetween',
        5,
        [
          [a, a + 1],
          [b, b + 2],
        ],
      ]),
      fc.uniqueArray(int(-999, 999), { minLength: 1 }).map((list) => ['checkIn', list.length, list]),
      int(1, 150).map((count) => ['checkNotIn', MANY, [...Array(count).keys()]]),
    ),
  )
  .map(([[type, ...args], [check, room, ...rest]]) =>
    column(`${type}.${check}(${JSON.stringify(rest)})`, room, (t, name) => t[type](name, ...args)[check](...rest)),
  );

const checkedLength = fc
  .tuple(fc.constantFrom('=', '!=', '<', '<=', '>', '>='), int(2, 60))
  .map(([operator, length]) =>
    column(`length ${operator} ${length}`, 30, (t, name) => t.string(name, 64).checkLength(operator, length)),
  );

const anyColumn = (engine) =>
  fc.oneof(
    { weight: 4, arbitrary: checkedNumber },
    { weight: 2, arbitrary: checkedLength },
    int(1, 40).chain((length) => plain('string', 30, length)),
    int(1, 12).chain((precision) => int(0, precision).chain((scale) => plain('decimal', 10, precision, scale))),
    words.map((list) => column(`enu(${list})`, list.length, (t, name) => t.enu(name, list))),
    words.map((list) => column(`checkIn(${list})`, list.length, (t, name) => t.string(name, 20).checkIn(list))),
    fc
      .constantFrom('integer', 'tinyint', 'smallint', 'bigInteger')
      .map((type) => column(`unsigned ${type}`, 200, (t, name) => t[type](name).unsigned())),
    fc.constantFrom('uuid', 'date', 'time', 'datetime', 'timestamp', 'float').chain((type) => plain(type, MANY)),
    fc.constantFrom('text', 'json', 'jsonb', 'binary').chain((type) => plain(type, 0)),
    int(1, 20).chain((length) => plain('binary', 200, length)),
    plain('boolean', 2),
    fc.constantFrom(
      column('date between', 20, (t, name) => t.date(name).checkBetween(['1999-02-01', '1999-02-20'])),
      column('datetime between', MANY, (t, name) => t.datetime(name).checkBetween(['2030-01-01', '2030-01-03'])),
      column('text between', 30, (t, name) => t.string(name, 30).checkBetween(['d', 'k'])),
    ),
    engine === 'postgres'
      ? fc
          .constantFrom('integer[]', 'varchar(3)[]', 'uuid[]', 'mood', 'mood[]', 'percent', 'percent[]', 'code', 'inet')
          .chain((type) => plain('specificType', 3, type))
      : plain('string', MANY),
  );

const POSTGRES_TYPES = `
  create type mood as enum ('sad', 'fine', 'glad');
  create domain percent as numeric(5, 2) check (value between 0 and 100);
  create domain code as varchar(6) check (length(value) > 4)`;

const anyTable = (engine) =>
  fc.record({
    key: fc.constantFrom('increments', 'uuid', 'string', 'composite', 'none'),
    columns: fc.array(
      fc.record({ type: anyColumn(engine), nullable: int(0, 3).map((n) => n === 0), unique: fc.boolean() }),
      { minLength: 1, maxLength: 6 },
    ),
    uniquePair: fc.boolean(),
    ordered: fc.constantFrom(undefined, '<', '>=', '<>'),
    references: fc.array(
      fc.record({ target: fc.nat(), toKey: fc.boolean(), nullable: fc.boolean(), unique: fc.boolean() }),
      { maxLength: 2 },
    ),
  });

const KEYS = {
  increments: [['id', (t, name) => t.integer(name).unsigned()]],
  uuid: [['id', (t, name) => t.uuid(name)]],
  string: [['id', (t, name) => t.string(name, 12)]],
  composite: [
    ['region', (t, name) => t.string(name, 2)],
    ['id', (t, name) => t.smallint(name)],
  ],
};
const HANDLE = [['handle', (t, name) => t.string(name, 30)]];

/**
 * Creates the tables, each of which may point at itself or an earlier one, with unique keys that hold `rows` rows.
 * Resolves to what a test must know of each: its name, and its required and its nullable columns.
 */
async function createTables(db, prefix, tables, rows) {
  const made = [];
  for (const [position, table] of tables.entries()) {
    const name = `${prefix}_${position}`;
    const [required, nullable] = [[], ['handle']];
    const declare = (builder, column, isNullable) => {
      (isNullable ? nullable : required).push(column);
      return isNullable ? builder.nullable() : builder.notNullable();
    };
    await db.schema.createTable(name, (t) => {
      if (table.key === 'increments') t.increments('id');
      else for (const [column, type] of KEYS[table.key] ?? []) declare(type(t, column), column, false);
      if (!['increments', 'none'].includes(table.key)) t.primary(KEYS[table.key].map(([column]) => column));
      t.string('handle', 30).unique();
      t.integer('preset').notNullable().defaultTo(7);
      table.columns.forEach(({ type, nullable: isNullable, unique }, index) => {
        declare(type.declare(t, `c${index}`), `c${index}`, isNullable);
        if (unique && type.room >= rows) t.unique([`c${index}`]);
      });
      const [first, second] = table.columns.map(({ type }) => type.room);
      if (table.uniquePair && first * second >= rows) t.unique(['c0', 'c1']);
      if (table.ordered) {
        for (const column of ['low', 'high']) declare(t.integer(column).checkBetween([1, 5]), column, false);
        t.check(`?? ${table.ordered} ??`, ['low', 'high']);
      }
      table.references.forEach((reference, index) => {
        const target = reference.target % (position + 1);
        const parts = (reference.toKey && KEYS[tables[target].key]) || HANDLE;
        // A table cannot point at a key of its own that a later statement adds.
        if (target === position && (parts === HANDLE || table.key !== 'increments')) return;
        const columns = parts.map(([part]) => `r${index}_${part}`);
        parts.forEach(([, type], n) => declare(type(t, columns[n]), columns[n], reference.nullable));
        if (reference.unique) t.unique(columns);
        t.foreign(columns)
          .references(parts.map(([part]) => part))
          .inTable(`${prefix}_${target}`);
      });
    });
    made.push({ name, required, nullable });
  }
  return made;
}

module.exports = { POSTGRES_TYPES, anyTable, createTables };
