const knex = require('knex');

exports.db = knex({ client: 'sqlite3', connection: { filename: 'notes.sqlite' }, useNullAsDefault: true });
