// A test written with Objection, which makes several builders and raw fragments for each statement.
const { Model, raw, ref } = require('objection');

class Line extends Model {
  static tableName = 'table_1';
}

class Order extends Model {
  static tableName = 'table_0';
  static relationMappings = {
    lines: { relation: Model.HasManyRelation, modelClass: Line, join: { from: 'table_0.id', to: 'table_1.amount' } },
  };
}

async function test(db) {
  const graph = { name: 'order', amount: 1, lines: [{ name: 'first' }, { name: 'second' }] };
  const { id } = await Order.transaction(db, (trx) => Order.query(trx).insertGraph(graph));
  await Order.query(db).findById(id).withGraphFetched('lines');
  await Order.query(db).withGraphJoined('lines').where(ref('table_0.id'), id);
  await Order.query(db).select('id', Order.relatedQuery('lines').count().as('lines'));
  await Order.transaction(db, async (trx) => {
    await Order.query(trx)
      .findById(id)
      .patch({ amount: raw('?? + 1', 'amount') });
    await Order.relatedQuery('lines', trx).for(id).where(raw('lower(??)', 'name'), 'first').delete();
  });
  if ((await Line.query(db).resultSize()) !== 1)
    throw new Error('The test saw rows of another, so it was not isolated');
}

module.exports = { test };
