openapi: 3.1.0
info: { title: Library, version: '1' }
servers:
  - url: https://library.example.com/v1
paths:
  /books:
    get:
      operationId: listBooks
      parameters:
        - { name: limit, in: query, schema: { type: integer, minimum: 1, maximum: 100 } }
      responses:
        '200':
          description: Some books.
          content:
            application/json:
              schema: { type: array, items: { $ref: '#/components/schemas/Book' } }
              examples:
                some: { value: [{ id: 1, title: Middlemarch, status: lent }] }
                none: { value: [] }
    post:
      operationId: addBook
      requestBody:
        required: true
        content:
          application/json:
            schema: { $ref: '#/components/schemas/Book' }
      responses:
        '201': { $ref: '#/components/responses/Book' }
  /books/{id}:
    get:
      operationId: getBook
      parameters:
        - { name: id, in: path, required: true, schema: { type: integer } }
      responses:
        '200': { $ref: '#/components/responses/Book' }
        '404':
          description: There is no such book.
          content:
            application/json:
              schema: { type: object, required: [message], properties: { message: { type: string } } }
              example: { message: There is no such book. }
components:
  responses:
    Book:
      description: A book.
      content:
        application/json:
          schema: { $ref: '#/components/schemas/Book' }
  schemas:
    Book:
      type: object
      required: [id, title]
      properties:
        id: { type: integer, readOnly: true }
        title: { type: string, minLength: 1 }
        status: { enum: [shelved, lent, lost], default: shelved }
