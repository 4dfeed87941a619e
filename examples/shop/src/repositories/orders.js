exports.orderRepository = (db) => ({
  async add(order, items) {
    await db('orders').insert(order);
    await db('order_items').insert(items.map((item) => ({ ...item, order_id: order.id })));
  },

  /** A customer's orders with their items, newest first. */
  async of(customerId) {
    const orders = await db('orders').where({ customer_id: customerId }).orderBy('placed_at', 'desc');
    const ids = orders.map((order) => order.id);
    const items = await db('order_items')
      .join('products', 'products.id', 'order_items.product_id')
      .whereIn('order_id', ids)
      .orderBy('order_items.id')
      .select('order_id', 'sku', 'quantity');

    return orders.map(({ id, total_cents }) => ({
      id,
      totalCents: total_cents,
      items: items.filter((item) => item.order_id === id).map(({ sku, quantity }) => ({ sku, quantity })),
    }));
  },
});
