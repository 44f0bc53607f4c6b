# An operation with no stub and no recording gets a response generated from the description.
# "wsrec check" validates the stubs and the recordings against it.
openapi: library.yaml

stubs:
  # An operationId names the operation, and path:NAME selects a path parameter.
  - when: { operation: getBook, 'path:id': 0 }
    reply: { status: 404, json: { message: There is no such book. } }

  # A patch changes a response: the generated one, or the recorded one once it exists.
  - when: { operation: getBook, 'path:id': 13 }
    patch:
      set: { $.status: lost }
