export default { testMatch: ['**/jest.example.cjs'], transform: {} };
