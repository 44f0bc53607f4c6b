<Timetable xmlns="urn:example:ferries"><departs>06:15</departs><departs>21:45</departs></Timetable>
