<Timetable xmlns="urn:example:ferries"><departs>11:30</departs></Timetable>
