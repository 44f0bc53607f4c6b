import { base, en, Faker } from '@faker-js/faker';

/** Creates an English-locale faker that takes its random numbers from `next`. */
export const createFaker = (next: () => number): Faker =>
  new Faker({ locale: [en, base], randomizer: { next, seed: () => undefined } });
