const { expect } = require('chai');
const { db } = require('../db');

before(() => db.schema.createTable('notes', (table) => table.string('text').unique()));
after(() => db.destroy());

describe('one line in .mocharc.json', () => {
  for (const turn of ['first', 'second']) {
    it(`gives the ${turn} test an empty table`, async () => {
      await db.transaction((trx) => trx('notes').insert({ text: 'only one' }));
      expect(await db('notes')).to.eql([{ text: 'only one' }]);
    });
  }
});
