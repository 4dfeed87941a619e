const express = require('express');
const { ShopError } = require('./errors');
const { orderHistory, placeOrder } = require('./shop');

const app = express();
app.use(express.json());

app.post('/customers/:id/orders', async (request, response) => {
  response.status(201).json(await placeOrder(Number(request.params.id), request.body?.basket));
});

app.get('/customers/:id/orders', async (request, response) => {
  response.json(await orderHistory(Number(request.params.id)));
});

app.use((error, request, response, next) => {
  if (!(error instanceof ShopError)) return next(error);
  response.status(error.status).json({ error: error.message });
});

exports.app = app;
