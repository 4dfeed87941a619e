const { expect } = require('chai');
const { recordQueries } = require('knex-sandbox');
const { useSuiteScope } = require('knex-sandbox/mocha');
const { orderHistory, placeOrder } = require('../src/shop');
const { factory, rejectionOf } = require('./helpers');

describe('the SQL that the shop sends', () => {
  let customer, basket;

  // What `before` writes lasts for this suite, and is rolled back after its last test.
  useSuiteScope();
  before(async () => {
    customer = await factory.create('customers');
    const products = await factory.createMany('products', 3);
    basket = products.map(({ sku }) => ({ sku, quantity: 2 }));
  });

  it('takes the stock before it stores the order, all in one transaction', async () => {
    const { queries } = await recordQueries(() => placeOrder(customer.id, basket));

    expect(queries).to.have.queriesInOrder(['update products', 'insert into orders', 'insert into order_items']);
    expect(queries).to.be.atomic;
  });

  it('guards each update of the stock', async () => {
    const { queries } = await recordQueries(() => placeOrder(customer.id, basket));

    // A string ignores quotes and placeholder style, so this holds on every engine.
    expect(queries).to.have.query('where id = ? and stock >= ?', { times: basket.length });
  });

  it('sends nothing for an empty basket', async () => {
    const { queries } = await recordQueries(() => rejectionOf(placeOrder(customer.id, [])));

    expect(queries).to.have.queryCount(0);
  });

  it('reads a history of twenty orders in three selects', async () => {
    const orders = await factory.createMany('orders', 20, { customer_id: customer.id });
    await factory.createMany('order_items', 20, (index) => ({ order_id: orders[index].id }));

    const { result, queries } = await recordQueries(() => orderHistory(customer.id));

    expect(result).to.have.length(20);
    expect(queries).to.have.queryCount(3);
    expect(queries).to.have.query({ verb: 'select', table: 'orders', bindings: [customer.id] });
    expect(queries).not.to.have.nPlusOne();
  });
});
