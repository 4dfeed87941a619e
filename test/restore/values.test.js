const { expect } = require('chai');
const fc = require('fast-check');
const { withRestore } = require('knex-sandbox');
const { using } = require('../support/databases');
const { ALL_DRIVERS, describeFresh, dump, run } = require('./support');

const VALUES = {
  postgres: [
    ['bigint', '9223372036854775807'],
    ['numeric', '12345678901234567890.123456789012345678900'],
    ['float8', '0.1::float8 + 0.2'],
    ['float4', "'NaN'"],
    ['bytea', "'\\x00ff5c2722'"],
    ['json', `'{"b": 1,  "a": 12345678901234567890, "b": "\\"?"}'`],
    ['jsonb', "'null'"],
    ['timestamptz', "'2020-03-29 01:02:03.123456+05:45'"],
    ['timestamp', "'0044-03-15 BC'"],
    ['interval', "'-1 mon 2 days -00:00:00.000001'"],
    ['text', "E'a \"b\", (c) \\\\ '' \\n 😀'"],
    ['text', "''"],
    ['bpchar', "'pad  '"],
    ['text[]', `'[0:2]={"a,b",NULL,"NULL"}'`],
    ['int4range', "'[1,5)'"],
    ['point', "'(1.5,2)'"],
    ['xml', "'<a/>b'"],
    ['bit(3)', "b'101'"],
    ['int generated always as identity', 'default'],
  ],
  mysql: [
    ['bigint unsigned', '18446744073709551615'],
    ['decimal(65,30)', '12345678901234567890123456789012345.123456789012345678901234567891'],
    ['double', '0.30000000000000004e0'],
    ['float', '1.2345678'],
    ['blob', "x'00ff5c2722'"],
    ['binary(4)', "x'01'"],
    ['json', `'{"a": 12345678901234567890, "b": "é"}'`],
    ['datetime(6)', "'2020-03-29 01:02:03.123456'"],
    ['timestamp(6) null on update current_timestamp(6)', "'2020-03-29 01:02:03.000001'"],
    ['time(6)', "'-838:59:58.000001'"],
    ['year', '2001'],
    ['text character set utf8mb4', "_utf8mb4 x'f09f98802c275c'"],
    ['varchar(9) character set latin1', "_latin1 x'e92020'"],
    ['varchar(9) character set utf16', "'null'"],
    ['varchar(9)', "''"],
    ["enum('2','1')", "'1'"],
    ["set('a','b')", "'a,b'"],
    ['bit(64)', "x'ff00000000000001'"],
    ['point', 'point(1.5, 2)'],
  ],
  sqlite: [
    ['integer', '9223372036854775807'],
    ['real', '0.1 + 0.2'],
    ['real', '-9e999'],
    ['', '1.0'],
    ['', "'1'"],
    ['integer', "'not a number'"],
    ['blob', "x'00ff5c2722'"],
    ['blob', "x''"],
    ['text', "'a' || char(0) || 'b,''😀'"],
    ['text', "''"],
    ['text', "'NULL'"],
  ],
};

describeFresh(ALL_DRIVERS, 'withRestore keeps values exact', (on) => {
  it('of every kind, whatever the driver is set to make of them', async () => {
    const { db, engine } = on;
    const values = VALUES[engine];
    await run(
      db,
      `create table things (${values.map(([type], n) => `c${n} ${type}`)})`,
      `insert into things values (${values.map(([, value]) => value)})`,
      'insert into things (c0) values (null)',
    );
    const before = await dump(on);
    const lossy = {
      postgres: {
        types: { getTypeParser: (oid) => (oid === 25 ? String : () => 'lost') },
        options: '-c extra_float_digits=-5 -c datestyle=sql,dmy',
      },
      mysql: { typeCast: (field) => (field.string(), 'lost'), timezone: '+05:00', nestTables: true },
    };
    const config = { ...on.config, connection: { ...on.config.connection, ...lossy[engine] } };
    await using(config, (instance) => withRestore(instance, () => instance('things').del()));
    expect(await dump(on)).to.eql(before);
  });

  it('for any double and any text', async () => {
    const { db, engine } = on;
    await run(
      db,
      `create table things (id int primary key, d double precision, t text ${engine === 'mysql' ? 'character set utf8mb4' : ''})`,
    );
    const text = fc.oneof(fc.string({ unit: 'grapheme' }), fc.string({ unit: fc.constantFrom(...'"\\\',() ') }));
    const rows = fc.sample(fc.record({ d: fc.double({ noNaN: true, min: -1e308, max: 1e308 }), t: text }), 300);
    const config = { ...on.config, client: { mysql: 'mysql2' }[engine] ?? on.client };
    await using(config, (writer) => writer('things').insert(rows.map((row, id) => ({ id, ...row }))));
    const before = await dump(on);
    await withRestore(db, () => db('things').del());
    expect(await dump(on)).to.eql(before);
  });
});
