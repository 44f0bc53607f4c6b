export default { test: { include: ['vitest.example.js'] } };
