# Operations without recordings are generated from the description, and "wsrec check" validates recordings against it.
openapi: ferries.yaml

operations:
  # An operationId is a valid operation pattern.
  getSailing: { ignore: [query:sentAt] }

stubs:
  # The recorded sailing, but sold out.
  - when: { operation: getSailing, 'header:x-case': sold-out }
    patch:
      set: { $.seats: 0 }
