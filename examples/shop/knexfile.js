const path = require('node:path');

const url = process.env.SHOP_DATABASE_URL;

const server = { client: url?.startsWith('mysql:') ? 'mysql2' : 'pg', connection: url };

const inMemory = {
  client: 'sqlite3',
  connection: { filename: ':memory:' },
  useNullAsDefault: true,
  pool: { afterCreate: (connection, done) => connection.run('pragma foreign_keys = on', done) },
};

module.exports = {
  ...(url ? server : inMemory),
  migrations: { directory: path.join(__dirname, 'migrations') },
};
