openapi: 3.0.4
info: { title: Ferries, version: '1' }
servers:
  - url: https://ferries.example.com/v1
paths:
  /sailings/{id}:
    get:
      operationId: getSailing
      parameters:
        - { name: id, in: path, required: true, schema: { type: integer } }
      responses:
        '200':
          description: A sailing.
          content:
            application/json:
              schema:
                type: object
                required: [id, to, seats]
                properties:
                  id: { type: integer }
                  to: { type: string }
                  seats: { type: integer, minimum: 0 }
  /bookings:
    post:
      operationId: book
      requestBody:
        required: true
        content:
          application/json:
            schema:
              type: object
              required: [sailing, seats]
              properties:
                sailing: { type: integer }
                seats: { type: integer, minimum: 1 }
      responses:
        '201':
          description: The booking.
          content:
            application/json:
              schema:
                type: object
                required: [reference]
                properties:
                  reference: { type: string, pattern: '^[A-Z]{3}-\d{4}$' }
        '409':
          description: The ferry is full.
          content:
            application/json:
              example: { message: The ferry is full. }
