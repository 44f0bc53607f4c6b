<Piers xmlns="urn:example:ferries"><pier>north</pier><pier>south</pier></Piers>
