const { expect } = require('chai');
const { databaseError, recordQueries, stubQuery } = require('knex-sandbox');
const sinon = require('sinon');
const { db } = require('../src/db');
const { placeOrder } = require('../src/shop');
const { factory, rejectionOf, stockOf } = require('./helpers');

// A stub answers the statements that match it until the test ends. All others reach the database.
describe('when the database fails', () => {
  let customer, tea;
  const buyTea = () => placeOrder(customer.id, [{ sku: tea.sku, quantity: 2 }]);

  beforeEach(async () => {
    customer = await factory.create('customers');
    tea = await factory.create('products', { stock: 10 });
  });

  it('tries again after a deadlock, and takes the stock only once', async () => {
    const insertItems = sinon.stub().callsFake((query, run) => run());
    insertItems.onFirstCall().rejects(databaseError(db, 'deadlock'));
    stubQuery('insert into order_items', insertItems);

    const order = await buyTea();

    expect(insertItems.callCount).to.equal(2);
    expect(await db('orders').pluck('id')).to.eql([order.id]);
    expect(await stockOf(tea)).to.equal(8);
  });

  it('gives up after three deadlocks', async () => {
    const deadlock = databaseError(db, 'deadlock');
    const insertItems = sinon.stub().rejects(deadlock);
    stubQuery('insert into order_items', insertItems);

    expect(await rejectionOf(buyTea())).to.equal(deadlock);
    expect(insertItems.callCount).to.equal(3);
  });

  it('keeps none of an order whose COMMIT fails', async () => {
    const lost = databaseError(db, 'connectionLost');
    stubQuery(/^commit/i, sinon.stub().rejects(lost));

    const { result: error, queries } = await recordQueries(() => rejectionOf(buyTea()));

    expect(error).to.equal(lost);
    expect(queries).to.have.queryCount(2, { verb: 'insert' });
    expect(await db('orders')).to.be.empty;
    expect(await db('order_items')).to.be.empty;
    expect(await stockOf(tea)).to.equal(10);
  });
});
